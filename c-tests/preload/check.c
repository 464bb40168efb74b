/* GC_MALLOC_MODE=check, which tells of the blocks that would have been reclaimed while in use. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ env = { GC_MALLOC_MODE = "check" }
#include "blocks.h"

static uintptr_t hidden;
static void *slot;

static NOINLINE void hide_a_block(size_t size) {
    hidden = hide(filled_block(size, PATTERN));
}

static NOINLINE void lose_a_block(size_t size) {
    hide_a_block(size);
    collect();
}

static NOINLINE void restore_to(void **place) {
    *place = reveal(hidden);
}

static NOINLINE void check_is_intact(void) {
    CHECK(holds_pattern(reveal(hidden)));
}

//@ stress = 500
TEST(an_unreachable_block_is_kept_and_a_mere_leak_gets_no_report) {
    lose_a_block(BLOCK_SIZE);
    collect_and_overwrite();
    check_is_intact();
    CHECK_GE(GC_get_gc_no(), 2);
    scrub();
}

TEST(a_block_that_is_hidden_only_between_collections_gets_no_report) {
    put_block(&slot);
    collect();
    hidden = hide(slot);
    slot = NULL;
    restore_to(&slot);
    collect();
    free(slot);
}

//@ stderr = ["unreachable, and later freed", "filled_block|hide_a_block"]
TEST(a_lost_block_that_is_freed_is_reported_at_once) {
    lose_a_block(BLOCK_SIZE);
    free(reveal(hidden));
    _exit(0);
}

//@ stderr = ["unreachable, and later resized"]
TEST(a_large_lost_block_that_is_resized_is_reported_and_keeps_its_contents) {
    lose_a_block(100 * KB);
    CHECK(holds_pattern(realloc(reveal(hidden), 200 * KB)));
    _exit(0);
}

TEST(the_next_block_at_the_address_of_a_lost_one_is_not_lost) {
    capture_stderr();
    lose_a_block(100 * KB);
    free(reveal(hidden));
    slot = malloc(100 * KB);
    free(slot);
    CHECK_EQ(count_matches(captured_stderr(), "and later"), 1);
}

//@ stderr = ["unreachable, and later reachable again"]
TEST(a_lost_block_that_is_reachable_for_a_while_is_reported) {
    void **holder = calloc(1, 32);
    lose_a_block(BLOCK_SIZE);
    restore_to(holder);
    collect();
    *holder = NULL;
    scrub();
}

//@ stderr = ["unreachable, and later reachable again"]
TEST(a_lost_block_that_only_a_frame_holds_again_is_reported) {
    void *block = NULL;
    lose_a_block(BLOCK_SIZE);
    restore_to(&block);
    collect();
    block = NULL;
    KEEP(&block);
}

//@ stderr = ["unreachable, and later reachable again"]
TEST(a_lost_block_that_is_reachable_at_exit_is_reported) {
    lose_a_block(BLOCK_SIZE);
    restore_to(&slot);
}

static NOINLINE void write_to_the_block(void) {
    *(char *)reveal(hidden) = 0;
}

//@ stderr = ["unreachable, and later written to"]
TEST(a_lost_block_that_is_written_to_is_reported) {
    lose_a_block(BLOCK_SIZE);
    write_to_the_block();
    scrub();
}

/* The first word lies deeper than scrub reaches. */
static NOINLINE void in_a_long_frame(void (*work)(void **)) {
    void *frame[64 * KB / sizeof(void *)];
    work(frame);
    KEEP(frame);
}

static void collect_with(void **frame) {
    collect();
    KEEP(frame);
}

//@ modes = ["plain", "verify"]
TEST(a_stale_word_that_a_new_frame_uncovers_gets_no_report) {
    hide_a_block(BLOCK_SIZE);
    in_a_long_frame(restore_to);
    collect();
    in_a_long_frame(collect_with);
    scrub();
}

static void *allocate_around_a_pause(void *unused) {
    void *first = malloc(BLOCK_SIZE);
    reach_stage(1);
    await_stage(2);
    free(malloc(BLOCK_SIZE));
    free(first);
    return unused;
}

TEST(a_cell_that_an_idle_thread_has_in_reserve_is_not_lost) {
    pthread_t thread = start_foreign_thread(allocate_around_a_pause, NULL);
    await_stage(1);
    collect();
    reach_stage(2);
    join_foreign_thread(thread);
}

static void exit_normally(void) {
    exit(0);
}

TEST(a_child_does_not_repeat_its_parents_report) {
    capture_stderr();
    lose_a_block(BLOCK_SIZE);
    free(reveal(hidden));
    int status = in_child(exit_normally);
    CHECK_EQ(count_matches(captured_stderr(), "and later"), 1);
    CHECK_EQ(status, 0);
}
