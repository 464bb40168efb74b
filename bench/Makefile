# Builds the workloads. tools/bench runs this in a scratch folder, with
# GLEANER_ARCH and GLEANER_PREFIX set.

root := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)
headers := $(wildcard $(root)/bench/*.h $(root)/bench/shapes/*.h)
compile := $(CC) $(if $(filter i686,$(GLEANER_ARCH)),-m32,-m64) -O2 -g -Wall -Wextra -Werror -pthread

vpath %.c $(root)/bench $(root)/bench/shapes
MAKEFLAGS += --no-builtin-rules

# By soname, since libgc1:i386 comes without a libgc.so link.
%: %.c $(headers)
	$(compile) -o $@ $< -l:libgc.so.1

low-integers: compile += -no-pie

%-by-hand: %.c $(headers)
	$(compile) -DBY_HAND -o $@ $<

vm_parts := $(patsubst %,$(root)/examples/vm/%.c,main tokens compile run objects strings)

# The VM is built every time, since the prefix may have changed.
vm-%: $(root)/examples/vm/heap_%.c $(vm_parts) always
	$(compile) -I$(GLEANER_PREFIX)/include/gleaner -o $@ $< $(vm_parts) \
		-L$(GLEANER_PREFIX)/lib -Wl,--as-needed -lgleaner -lm

vpath %.vm $(root)/examples/vm/programs

%.program: %.vm
	cp $< $@

.PHONY: always
