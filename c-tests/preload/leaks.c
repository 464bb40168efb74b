/* The report that leaks mode makes at exit. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ env = { GC_MALLOC_MODE = "leaks" }
#include "blocks.h"

static void *global;
static __thread void *local;

static NOINLINE void leak_a_parent_and_child(void) {
    void **parent = calloc(1, 1234);
    *parent = calloc(1, 567);
    KEEP(parent);
}

static void leak_and_exit(void) {
    leak_a_parent_and_child();
    scrub();
    exit(7);
}

//@ stderr = ["1234"]
//@ status = 7
TEST(a_leak_is_reported_on_stderr_and_the_status_is_unchanged) {
    leak_and_exit();
}

static volatile uintptr_t hashes[4096];

/* The loader keeps a 28-bit hash of the name of each symbol version, and on i686 the break lies among those. */
//@ flags = ["-fno-builtin", "-no-pie"]
//@ stderr = ["100000"]
TEST(hashes_hide_no_leak_in_a_program_that_is_not_position_independent) {
    for (uintptr_t i = 0; i < sizeof hashes / sizeof *hashes; i++)
        hashes[i] = i << 16;
    hide(malloc(100000));
    scrub();
}

static void *hold_a_block_for_ever(void *unused) {
    void *block;
    put_block(&block);
    reach_stage(1);
    await_stage(2);
    KEEP(&block);
    return unused;
}

static void *end_at_once(void *unused) {
    return unused;
}

TEST(reachable_and_freed_blocks_get_no_report) {
    put_block(&global);
    put_block(&local);
    put_block(map_pages(4 * KB));
    free(malloc(10));
    CHECK_EQ(setenv("NAME", "value", 1), 0);
    CHECK(fopen("left-open", "w") != NULL);
    open_library("libm.so.6");
    start_foreign_thread(hold_a_block_for_ever, NULL);
    join_foreign_thread(start_foreign_thread(end_at_once, NULL));
    await_stage(1);
    scrub();
}

static uintptr_t hidden;

static void free_the_hidden_block(void) {
    free(reveal(hidden));
}

TEST(a_block_that_an_exit_handler_frees_is_no_leak) {
    hidden = hide(malloc(10));
    CHECK_EQ(atexit(free_the_hidden_block), 0);
    scrub();
}

//@ env = { GC_MALLOC_MODE = "leaks", GC_LEAK_DIR = "." }
TEST(with_a_directory_each_process_writes_its_own_file_and_prints_nothing) {
    char path[32];
    pid_t child = fork();
    if (child == 0)
        leak_and_exit();
    CHECK_EQ(wait_for_child(child), 7);
    snprintf(path, sizeof path, "%d.json", child);
    const char *dump = read_text(path);
    CHECK_CONTAINS(dump, "\"direct_bytes\":1234,\"direct_blocks\":1,");
    CHECK_CONTAINS(dump, "\"indirect_bytes\":567,\"indirect_blocks\":1,");
    CHECK_EQ(count_matches(dump, "\"frames\""), 2);
}

//@ env = { GC_MALLOC_MODE = "leaks", GC_LEAK_DIR = "missing" }
//@ stderr = ["missing"]
//@ status = 7
TEST(an_unwritable_directory_gets_an_error_and_the_status_is_unchanged) {
    leak_and_exit();
}
