# Makes what the clients read: generated inputs and compiled scripts. The runners
# call this in a scratch folder, without Gleaner, in the clients' environment.

clients := $(dir $(lastword $(MAKEFILE_LIST)))

workloads := $(clients)workloads
native := $(if $(filter i686,$(GLEANER_ARCH)),-m32,-m64) -O2 -g -Wall -Wextra -Werror

VPATH := $(clients) $(clients)libgc $(addprefix $(workloads)/,guile c cpp)
MAKEFLAGS += --no-builtin-rules
.DELETE_ON_ERROR:

%.go: %.scm
	guile-3.0 -c '(use-modules (system base compile)) (compile-file "$<" #:output-file "$@")'

compile-lisp = ecl --norc --eval '(ext:quit (if (compile-file "$1" :output-file "$(CURDIR)/$@") 0 1))'

%.fas: %.lisp
	$(call compile-lisp,$<)

%.n: %.neko
	nekoc -o . $<

%: %.cr
	crystal build --release --no-debug -o $@ $<

# By soname, since libgc1:i386 comes without a libgc.so link.
%: %.c $(workloads)/c/typed.h $(clients)../bench/bench.h
	$(CC) $(native) -pthread -o $@ $< -l:libgc.so.1

%: %.cpp
	$(CXX) $(native) -std=c++17 -o $@ $< -l:libgc.so.1

crystal-workloads: $(wildcard $(workloads)/crystal/*.cr)
	crystal build --release --no-debug -o $@ $(workloads)/crystal/main.cr

# Nim opens libgc with dlopen. Linking it too lets the runners ask the loader which one that will be.
nim-workloads: $(wildcard $(workloads)/nim/*.nim)
	nim compile --mm:boehm --threads:on -d:release --hints:off --styleCheck:error --nimcache:nim-cache \
		--passL:-Wl,--no-as-needed,-l:libgc.so.1 --out:$(CURDIR)/$@ $(workloads)/nim/main.nim

ecl-%.fas: $(workloads)/ecl/%.lisp $(workloads)/ecl/random.lisp
	cat $(workloads)/ecl/random.lisp $< >ecl-$*.lisp
	$(call compile-lisp,ecl-$*.lisp)

page-%.html: inputs.pl
	perl $< page $* >$@

lines-%.txt: inputs.pl
	perl $< lines $* >$@

history-%.stream: inputs.pl
	perl $< history $* >$@
