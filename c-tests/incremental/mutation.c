/* The program changes the heap while the marker runs, and nothing reachable is lost. */
#include "cycle.h"

/* The plain mode relies on the checks here; the verify mode also holds each result to a stopped trace. */
//@ heavy = true
//@ modes = ["plain", "verify"]

static void prepare(void) {
    require_concurrency();
    build_chain();
    plant_movers();
}

TEST(a_pointer_moved_by_stores_into_scanned_memory_is_found) {
    prepare();
    for (int cycle = 0; cycle < 10; cycle++)
        run_cycle_while_moving(move_by_store, NULL);
}

static int pipe_ends[2];

/* The kernel makes the only write to the new place. */
static void move_by_read(void **to, void **from) {
    CHECK_EQ(write(pipe_ends[1], from, sizeof *from), sizeof *from);
    CHECK_EQ(read(pipe_ends[0], to, sizeof *to), sizeof *to);
    *from = NULL;
}

TEST(a_pointer_moved_by_read_into_scanned_memory_is_found) {
    prepare();
    CHECK_EQ(pipe(pipe_ends), 0);
    for (int cycle = 0; cycle < 10; cycle++)
        run_cycle_while_moving(move_by_read, NULL);
}

static void check_moves_into(void **places) {
    near = places;
    for (int cycle = 0; cycle < 3; cycle++)
        run_cycle_while_moving(move_by_store, NULL);
}

TEST(a_pointer_moved_into_any_root_is_found) {
    static void *global[MOVERS];
    static __thread void *per_thread[MOVERS];
    void *local[MOVERS] = {0}, **added = map_pages(sizeof local);
    prepare();
    GC_add_roots(added, added + MOVERS);
    check_moves_into(global);
    check_moves_into(per_thread);
    check_moves_into(local);
    check_moves_into(added);
    check_moves_into(GC_malloc_uncollectable(sizeof local));
}

TEST(a_pointer_moved_into_the_middle_of_a_large_object_is_found) {
    prepare();
    check_moves_into((void **)GC_malloc(4 * MB) + 300000);
}

static void renew_near(void) {
    near = memcpy(GC_malloc(MOVERS * sizeof *near), near, MOVERS * sizeof *near);
}

TEST(a_pointer_moved_into_an_object_born_in_the_cycle_is_found) {
    prepare();
    for (int cycle = 0; cycle < 5; cycle++)
        run_cycle_while_moving(move_by_store, renew_near);
}

static void enlarge_near(void) {
    near = GC_realloc(near, 4 * GC_size(near));
}

TEST(realloc_during_a_cycle_carries_pointers_into_grown_memory) {
    prepare();
    for (int cycle = 0; cycle < 8; cycle++)
        run_cycle_while_moving(move_by_store, enlarge_near);
}

static bool is_done;

static void *keep_moving(void *unused) {
    CHECK(GC_malloc(1) != NULL);
    for (bool inward = true; !__atomic_load_n(&is_done, __ATOMIC_RELAXED); inward = !inward) {
        move_range(move_by_store, 0, MOVERS, inward);
        scrub();
        usleep(100);
    }
    return unused;
}

TEST(another_thread_may_move_pointers_all_the_time) {
    prepare();
    pthread_t thread = start_foreign_thread(keep_moving, NULL);
    for (int cycle = 0; cycle < 20; cycle++) {
        run_cycle();
        check_movers();
    }
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    join_foreign_thread(thread);
}

TEST(objects_may_be_freed_and_their_memory_reused_under_the_marker) {
    static void **holders[200];
    uint64_t seed = 1;
    prepare();
    for (int step = 0; step < 20000; step++) {
        if (step % 2000 == 0)
            start_cycle();
        void ***place = &holders[next_random(&seed) % COUNT(holders)];
        if (*place)
            check_list(**place, 3);
        GC_free(*place);
        *place = GC_malloc(8 << next_random(&seed) % 15);
        **place = make_list(3);
    }
    finish_cycle();
    check_movers();
}

static NOINLINE void revive(int index) {
    near[index] = address_of(movers[index]);
}

static NOINLINE void drop_far(void) {
    memset(far(), 0, MOVERS * sizeof(void *));
}

TEST(a_weak_link_read_during_a_cycle_keeps_its_object) {
    prepare();
    finish_cycle();
    drop_far();
    start_cycle();
    revive(0);
    scrub();
    finish_cycle();
    CHECK(is_intact(movers[0]));
    CHECK(!is_intact(movers[MOVERS / 2]));
}
