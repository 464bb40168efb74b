/* What each GC_MALLOC_MODE does with freed and unreachable blocks. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
#include "blocks.h"

/* Through pointers, or the compiler would reject the misuse. */
static void (*volatile release)(void *) = free;
static void *(*volatile resize)(void *, size_t) = realloc;

static void *slot;

static witness *watch_new_block(void) {
    put_block(&slot);
    return watch(&slot, BLOCK_SIZE);
}

static void check_a_leak_is_reclaimed(void) {
    witness *block = watch_new_block();
    CHECK(survives(block));
    slot = NULL;
    CHECK(is_reclaimed(block));
}

/* Passes this many bytes to dispose, in blocks of 16 bytes to 512 KiB. */
static void allocate_in_all(uint64_t bytes, void (*dispose)(void *)) {
    for (uint64_t done = 0, turn = 0; done < bytes; turn++) {
        size_t size = (size_t)16 << turn % 16;
        dispose(filled_block(size, JUNK));
        done += size;
    }
}

static void leak(void *block) {
    KEEP(block);
}

static size_t peak_bytes(void) {
    return process_status("VmHWM") * KB;
}

static void check_free_frees(void) {
    GC_disable();
    allocate_in_all(64 * MB, free);
    CHECK_LT(GC_get_heap_size(), 16 * MB);
}

static NOINLINE uintptr_t hidden_block(size_t size) {
    return hide(filled_block(size, PATTERN));
}

static void check_nothing_is_reclaimed(void) {
    uintptr_t hidden = hidden_block(BLOCK_SIZE);
    size_t collections = GC_get_gc_no();
    allocate_in_all(16 * MB, leak);
    collect_and_overwrite();
    CHECK_EQ(GC_get_gc_no(), collections);
    CHECK(holds_pattern(reveal(hidden)));
}

TEST(by_default_a_leaked_block_is_reclaimed) {
    check_a_leak_is_reclaimed();
}

//@ env = { GC_MALLOC_MODE = "collect" }
TEST(collect_frees_what_is_freed_without_a_collection) {
    check_free_frees();
}

//@ heavy = true
TEST(a_program_that_leaks_4_gib_stays_under_100_mib) {
    allocate_in_all(4096 * (uint64_t)MB, leak);
    CHECK_LT(peak_bytes(), 100 * MB);
}

//@ stderr = ["already freed", "not a heap pointer"]
TEST(collect_reports_a_bad_free_and_goes_on) {
    void *block = malloc(BLOCK_SIZE);
    release(block);
    release(block);
    release(&slot);
    CHECK_NE(malloc(BLOCK_SIZE), malloc(BLOCK_SIZE));
}

//@ except = ["stress", "generational"]
//@ stderr = ["already freed"]
//@ stderr_lines = 1
TEST(a_double_free_before_anything_was_reclaimed_is_the_programs_own) {
    put_block(&slot);
    release(slot);
    release(slot);
    CHECK(!GC_is_disabled());
}

static void *reclaimed_block(size_t size) {
    uintptr_t hidden = hidden_block(size);
    collect();
    return reveal(hidden);
}

//@ stderr = ["free.*already freed", "reclaimed while in use", "nothing more will be reclaimed.*--check"]
//@ stderr_lines = 4
TEST(freeing_a_reclaimed_block_is_explained_once_and_stops_reclaiming) {
    void *block = reclaimed_block(3000);
    release(block);
    release(block);
    check_nothing_is_reclaimed();
}

//@ stderr = ["realloc.*already freed", "reclaimed while in use"]
TEST(resizing_a_large_reclaimed_block_stops_reclaiming) {
    CHECK_EQ(resize(reclaimed_block(100 * KB), 200 * KB), NULL);
    check_nothing_is_reclaimed();
}

//@ stderr = ["not a heap pointer"]
//@ stderr_lines = 1
TEST(freeing_what_was_never_a_block_does_not_stop_reclaiming) {
    check_a_leak_is_reclaimed();
    release(&slot);
    check_a_leak_is_reclaimed();
}

//@ env = { GC_MALLOC_MODE = "sometimes" }
//@ stderr = ["ignoring GC_MALLOC_MODE=sometimes", "nothing will be reclaimed"]
//@ stderr_lines = 2
TEST(an_unknown_mode_gets_a_warning_and_reclaims_nothing) {
    check_free_frees();
    GC_enable();
    check_nothing_is_reclaimed();
}

//@ env = { GC_MALLOC_MODE = "ignore-free" }
TEST(ignore_free_makes_a_double_free_and_a_use_after_free_harmless) {
    put_block(&slot);
    release(slot);
    release(slot);
    collect_and_overwrite();
    CHECK(holds_pattern(slot));
}

//@ env = { GC_MALLOC_MODE = "ignore-free" }
TEST(ignore_free_leaves_the_old_block_after_realloc) {
    const size_t sizes[] = {100 * KB, 0};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        put_block(&slot);
        resize(slot, sizes[i]);
        collect_and_overwrite();
        CHECK(holds_pattern(slot));
    }
}

//@ env = { GC_MALLOC_MODE = "ignore-free" }
//@ heavy = true
TEST(ignore_free_reclaims_freed_blocks_once_they_are_unreachable) {
    allocate_in_all(512 * MB, free);
    CHECK_LT(peak_bytes(), 100 * MB);
}

/* As vim does for each match of a pattern. At one for each 4 MiB, there would be 128 collections. */
//@ env = { GC_MALLOC_MODE = "ignore-free" }
//@ heavy = true
TEST(ignore_free_seldom_collects_for_scratch_buffers) {
    for (size_t done = 0; done < 512 * MB; done += 16 * KB)
        release(malloc(16 * KB));
    CHECK_GE(GC_get_gc_no(), 4);
    CHECK_LE(GC_get_gc_no(), 16);
    CHECK_LT(peak_bytes(), 100 * MB);
}

//@ env = { GC_MALLOC_MODE = "leaks", GC_LEAK_DIR = "." }
TEST(leaks_frees_what_is_freed) {
    check_free_frees();
}

static NOINLINE void hide_a_block_in(int pipe_end) {
    void *block;
    put_block(&block);
    CHECK_EQ(write(pipe_end, &block, sizeof block), sizeof block);
}

//@ env = { GC_MALLOC_MODE = "leaks", GC_LEAK_DIR = "." }
//@ stress = 50
TEST(leaks_is_safe_for_a_pointer_kept_only_in_the_kernel) {
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    hide_a_block_in(ends[1]);
    scrub();
    allocate_in_all(16 * MB, leak);
    collect_and_overwrite();
    CHECK_EQ(read(ends[0], &slot, sizeof slot), sizeof slot);
    CHECK(holds_pattern(slot));
    free(slot);
}
