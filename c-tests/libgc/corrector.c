/* The corrector of stack pointers, which Nix installs for its coroutines. */

#include "test.h"

static pthread_t seen[8];
static size_t seen_count;
static void *volatile correction;

static void correct(void **stack_pointer, void *thread) {
    CHECK(*stack_pointer);
    if (seen_count < COUNT(seen))
        seen[seen_count++] = (pthread_t)thread;
    if (correction)
        *stack_pointer = correction;
}

static bool has_seen(pthread_t thread) {
    for (size_t i = 0; i < seen_count; i++)
        if (pthread_equal(seen[i], thread))
            return true;
    return false;
}

static void *stand_by(void *unused) {
    GC_malloc(1);
    reach_stage(1);
    await_stage(2);
    return unused;
}

TEST(the_corrector_hears_of_each_thread_until_it_is_removed) {
    CHECK(!GC_get_sp_corrector());
    pthread_t other = start_foreign_thread(stand_by, NULL);
    await_stage(1);
    GC_set_sp_corrector(correct);
    CHECK(GC_get_sp_corrector() == correct);
    collect();
    CHECK(has_seen(pthread_self()) && has_seen(other));
    GC_set_sp_corrector(NULL);
    seen_count = 0;
    collect();
    CHECK_EQ(seen_count, 0);
    reach_stage(2);
    join_foreign_thread(other);
}

/* Leaves the only pointer to an object in a dead frame, deeper than any later call will reach. */
static NOINLINE witness *plant_below_the_stack_pointer(void) {
    void *depths[256 * KB / sizeof(void *)];
    correction = depths;
    return plant(&depths[0], 48);
}

TEST(a_lowered_pointer_has_more_of_the_stack_scanned) {
    GC_set_sp_corrector(correct);
    witness *object = plant_below_the_stack_pointer();
    CHECK(survives(object));
    correction = NULL;
    CHECK(is_reclaimed(object));
}

TEST(a_pointer_far_below_the_stack_has_all_of_it_scanned) {
    GC_set_sp_corrector(correct);
    witness *object = plant_below_the_stack_pointer();
    correction = (void *)4096;
    CHECK(survives(object));
}

TEST(a_raised_pointer_loses_no_live_frame) {
    void *volatile local;
    GC_set_sp_corrector(correct);
    correction = (void *)-4096;
    CHECK_KEEPS_ALIVE(&local);
}
