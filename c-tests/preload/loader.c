/* Blocks that only the loader or libc points to. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ libraries = ["plugin"]
//@ stress = 3
#include "blocks.h"
#include "every_mode.h"

#include <dlfcn.h>
#include <locale.h>

static void **(*plugin_slot)(void);

TEST(a_library_can_be_opened_used_and_closed_between_collections) {
    for (int round = 0; round < 3; round++) {
        uintptr_t handle = hide(dlopen("libplugin.so", RTLD_NOW | RTLD_GLOBAL));
        collect_and_overwrite();
        const char *(*plugin_text)(void) = find_symbol(RTLD_DEFAULT, "plugin_text");
        CHECK_EQ(strcmp(plugin_text(), "from a plugin"), 0);
        CHECK_EQ(dlclose(reveal(handle)), 0);
    }
}

TEST(the_loaders_error_message_survives) {
    CHECK_EQ(dlopen("libabsent.so", RTLD_NOW), NULL);
    collect_and_overwrite();
    CHECK_CONTAINS(dlerror(), "libabsent.so");
}

static void *use_thread_local(void *unused) {
    CHECK_EQ(*plugin_slot(), NULL);
    put_block(plugin_slot());
    collect_and_overwrite();
    CHECK(holds_pattern(*plugin_slot()));
    return unused;
}

/* glibc keeps a finished thread's stack for the next one, and in it the only pointer to its table of storage. */
TEST(thread_local_storage_survives_in_live_threads_and_on_cached_stacks) {
    plugin_slot = find_symbol(open_library("libplugin.so"), "plugin_slot");
    use_thread_local(NULL);
    for (int round = 0; round < 3; round++) {
        join_foreign_thread(start_foreign_thread(use_thread_local, NULL));
        collect_and_overwrite();
    }
}

TEST(a_stream_that_only_libc_knows_is_still_flushed) {
    fputs("buffered", fopen("file", "w"));
    collect_and_overwrite();
    CHECK_EQ(fflush(NULL), 0);
    CHECK_EQ(strcmp(read_text("file"), "buffered"), 0);
}

TEST(the_locale_survives) {
    CHECK(setlocale(LC_ALL, "C.UTF-8") != NULL);
    collect_and_overwrite();
    CHECK_EQ(strcmp(setlocale(LC_ALL, NULL), "C.UTF-8"), 0);
    CHECK_EQ(mblen("\xe2\x82\xac", 3), 3);
}

static int handlers_left = 100;

static void count_down(void) {
    if (--handlers_left == 0)
        _exit(0);
}

/* glibc mangles the handlers, and chains their tables from malloc. */
TEST(a_hundred_exit_handlers_all_run) {
    for (int i = 0; i < handlers_left; i++)
        CHECK_EQ(atexit(count_down), 0);
    collect_and_overwrite();
    exit(1);
}
