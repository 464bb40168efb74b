/* Code that looks in libc for malloc before it looks in the preloaded library. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin", "-rdynamic"]
//@ libraries = ["deep"]
#include "blocks.h"
#include "every_mode.h"

#include <dlfcn.h>

const char *whose_definition(void) {
    return "program";
}

static void *open_deep(int flags) {
    void *library = dlopen("libdeep.so", flags | RTLD_DEEPBIND);
    CHECK(library != NULL);
    return library;
}

static void trade_blocks(void *library) {
    size_t (*allocate)(void **) = find_symbol(library, "deep_allocate");
    size_t (*resize_and_free)(void *, size_t) = find_symbol(library, "deep_resize_and_free");
    void *blocks[9];
    CHECK_EQ(allocate(blocks), COUNT(blocks));
    for (size_t i = 0; i < COUNT(blocks); i++) {
        CHECK_EQ(GC_base(blocks[i]), blocks[i]);
        free(blocks[i]);
    }
    CHECK_GE(resize_and_free(malloc(10), 5000), 5000);
}

TEST(a_library_that_binds_deeply_at_once_shares_the_heap) {
    trade_blocks(open_deep(RTLD_NOW));
}

TEST(a_library_that_binds_deeply_and_lazily_shares_the_heap) {
    trade_blocks(open_deep(RTLD_LAZY));
}

TEST(a_library_that_binds_deeply_still_prefers_its_own_definitions) {
    const char *(*definition)(void) = find_symbol(open_deep(RTLD_NOW), "deep_definition");
    CHECK_EQ(strcmp(definition(), "library"), 0);
}

/* As Python's ctypes and other foreign function interfaces do. */
TEST(functions_from_a_handle_of_libc_share_the_heap) {
    void *libc = open_library("libc.so.6");
    void *(*allocate)(size_t) = find_symbol(libc, "malloc");
    void (*release)(void *) = find_symbol(libc, "free");
    void *block = allocate(10);
    CHECK_EQ(GC_base(block), block);
    free(block);
    release(malloc(10));
}
