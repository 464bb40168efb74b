# Builds the workloads. tools/bench runs this in a scratch folder, with
# GLEANER_ARCH and GLEANER_PREFIX set.

root := $(abspath $(dir $(lastword $(MAKEFILE_LIST)))..)
headers := $(wildcard $(root)/bench/*.h $(root)/bench/shapes/*.h)
compile := $(CC) $(if $(filter i686,$(GLEANER_ARCH)),-m32,-m64) -O2 -g -Wall -Wextra -Werror -pthread

vpath %.c $(root)/bench $(root)/bench/shapes $(root)/examples
MAKEFLAGS += --no-builtin-rules

# By soname, since libgc1:i386 comes without a libgc.so link.
%: %.c $(headers)
	$(compile) -o $@ $< -l:libgc.so.1

low-integers: compile += -no-pie

%-by-hand: %.c $(headers)
	$(compile) -DBY_HAND -o $@ $<

# The VM is linked every time: it is quick, and the prefix may have changed.
.PHONY: stack_vm stack_vm-plain

stack_vm: stack_vm.c
	$(compile) -I$(GLEANER_PREFIX)/include/gleaner -o $@ $^ -L$(GLEANER_PREFIX)/lib -lgleaner

stack_vm-plain: stack_vm.c plain_collector.c
	$(compile) -I$(root)/include -DPLAIN_COLLECTOR -o $@ $^
