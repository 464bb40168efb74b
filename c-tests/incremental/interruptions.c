/* Calls that come in the middle of a concurrent cycle. */
#include "../exact/node.h"
#include "cycle.h"

#include <fcntl.h>
#include <gc_mark.h>

//@ except = ["stress", "no-cells"]

TEST(a_view_that_finishes_the_cycle_runs_its_destructors) {
    require_concurrency();
    use_exact_roots();
    for (int i = 0; i < 100; i++)
        push_node(&roots[i > 0], &mortal_type);
    roots[1] = NULL;
    start_cycle();
    CHECK_EQ(GC_why_alive(roots[0], open("/dev/null", O_WRONLY)), 0);
    CHECK_EQ(destroyed, 99);
}

TEST(changing_a_mark_does_nothing) {
    require_concurrency();
    use_exact_roots();
    push_node(&roots[0], &mortal_type);
    GC_collect();
    node *garbage = new_node(&node_type);
    start_cycle();
    GC_alloc_lock();
    GC_clear_mark_bit(roots[0]);
    CHECK(GC_is_marked(roots[0]));
    GC_set_mark_bit(garbage);
    CHECK(!GC_is_marked(garbage));
    GC_alloc_unlock();
    finish_cycle();
    CHECK_EQ(destroyed, 0);
}
