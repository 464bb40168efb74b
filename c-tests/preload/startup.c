/* Allocation before the preload library's constructor has run. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ linked = ["early"]
#include "blocks.h"
#include "every_mode.h"

extern char *early_text, **early_region;
char *early_thread_text(void);

static void *earliest;

/* This runs before any library's constructor, libc's included. */
static void allocate_first(void) {
    put_block(&earliest);
}

__attribute__((used, section(".preinit_array"))) static void (*const preinit)(void) = allocate_first;

TEST(a_block_from_before_every_constructor_is_an_ordinary_block) {
    collect_and_overwrite();
    CHECK(GC_base(earliest) != NULL && holds_pattern(earliest));
    earliest = realloc(earliest, 100 * KB);
    CHECK(holds_pattern(earliest));
    free(earliest);
}

TEST(what_an_earlier_constructor_allocated_survives) {
    collect_and_overwrite();
    CHECK_EQ(strcmp(early_text, "from a constructor"), 0);
    CHECK_EQ(strcmp(*early_region, "in an early region"), 0);
    CHECK_EQ(strcmp(early_thread_text(), "held by an early thread"), 0);
    free(early_text);
}

//@ env = { GC_MALLOC_MODE = "ignore-free" }
TEST(the_mode_holds_although_the_first_allocation_precedes_environ) {
    void (*volatile release)(void *) = free;
    release(earliest);
    collect_and_overwrite();
    CHECK(holds_pattern(earliest));
}
