# Makes what the clients read: generated inputs and compiled scripts. The runners
# call this in a scratch folder, without Gleaner, in the clients' environment.

clients := $(dir $(lastword $(MAKEFILE_LIST)))

VPATH := $(clients) $(clients)libgc
MAKEFLAGS += --no-builtin-rules
.DELETE_ON_ERROR:

%.go: %.scm
	guile-3.0 -c '(use-modules (system base compile)) (compile-file "$<" #:output-file "$@")'

%.fas: %.lisp
	ecl --norc --eval '(ext:quit (if (compile-file "$<" :output-file "$(CURDIR)/$@") 0 1))'

%.n: %.neko
	nekoc -o . $<

%: %.cr
	crystal build --release --no-debug -o $@ $<

page-%.html: inputs.pl
	perl $< page $* >$@

lines-%.txt: inputs.pl
	perl $< lines $* >$@

history-%.stream: inputs.pl
	perl $< history $* >$@
