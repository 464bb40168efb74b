/* A debugger that is told of the two signals sees nothing else: the collector never probes by faulting. */
#include "test.h"

static void use_threads_and_the_heap(void) {
    void *local, *list = make_list(1000);
    CHECK_KEEPS_ALIVE(&local);
    CHECK_KEPT_WHILE_STOPPED(&local);
    churn(8 * MB, 1000);
    check_list(list, 1000);
}

/* At a fault, gdb stops the program, and $_exitcode has no value. */

//@ heavy = true
//@ under = ["gdb", "-nx", "-batch", "-ex", "handle SIGPWR SIGXCPU nostop noprint", "-ex", "run",
//@          "-ex", "quit $_isvoid($_exitcode) ? 1 : $_exitcode", "--readnever", "--args"]
TEST(gdb_sees_no_fault) {
    CHECK_NE(process_status("TracerPid"), 0);
    use_threads_and_the_heap();
}

//@ heavy = true
//@ modes = ["plain"]
//@ under = ["valgrind", "--quiet", "--tool=none"]
TEST(the_roots_are_found_on_valgrinds_simulated_processor) {
    use_threads_and_the_heap();
}
