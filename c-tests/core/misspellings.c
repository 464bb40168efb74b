/* Hints for variables that are nearly the name of a setting. */
#include "test.h"

//@ modes = ["plain"]

static const char *variable;

static void start_with_variable(void) {
    setenv(variable, "1", 1);
    GC_init();
}

static const char *messages_for(const char *name) {
    variable = name;
    capture_stderr();
    int status = in_child(start_with_variable);
    const char *messages = captured_stderr();
    CHECK_EQ(status, 0);
    return messages;
}

TEST(a_near_miss_gets_one_hint) {
    const char *misses[][2] = {
        {"GC_MAX_HEAP_SIZE", "GC_MAXIMUM_HEAP_SIZE"},
        {"GC_MAX_HEAP", "GC_MAXIMUM_HEAP_SIZE"},
        {"GC_MAXIMUM_HEAPSIZE", "GC_MAXIMUM_HEAP_SIZE"},
        {"GC_INIT_HEAP_SIZE", "GC_INITIAL_HEAP_SIZE"},
        {"GC_INTIAL_HEAP_SIZE", "GC_INITIAL_HEAP_SIZE"},
        {"GC_INCREMENTAL", "GC_ENABLE_INCREMENTAL"},
        {"GC_FREE_SPACE_DIVIDER", "GC_FREE_SPACE_DIVISOR"},
        {"GC_FIND_LEAKS", "GC_FIND_LEAK"},
        {"GC_MARKER", "GC_MARKERS"},
        {"GC_VERFIY", "GC_VERIFY"},
        {"GC_LOGFILE", "GC_LOG_FILE"},
        {"GC_log", "GC_LOG"},
        {"GC_MALLOC_MOD", "GC_MALLOC_MODE"},
    };
    for (size_t i = 0; i < COUNT(misses); i++) {
        char hint[128];
        snprintf(hint, sizeof hint, "gleaner: ignoring %s: did you mean %s?\n", misses[i][0], misses[i][1]);
        const char *messages = messages_for(misses[i][0]);
        CHECK_CONTAINS(messages, hint);
        CHECK_EQ(count_matches(messages, "\n"), 1);
    }
}

static void check_silence(const char *const *names, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (*messages_for(names[i]))
            FAIL("%s got a message", names[i]);
}

TEST(the_variables_of_libgc_that_mean_nothing_here_get_no_hint) {
    const char *names[] = {
        "GC_ABORT_ON_LEAK",     "GC_ALL_INTERIOR_POINTERS", "GC_DISABLE_INCREMENTAL", "GC_DUMP_REGULARLY",
        "GC_FULL_FREQUENCY",    "GC_FINDLEAK_DELAY_FREE",   "GC_NPROCS",              "GC_ONLY_LOG_TO_FILE",
        "GC_PRINT_ADDRESS_MAP", "GC_RETRY_SIGNALS",         "GC_TRACE",               "GC_UNMAP_THRESHOLD",
        "GC_USE_ENTIRE_HEAP",
    };
    check_silence(names, COUNT(names));
}

TEST(a_name_that_is_near_no_setting_or_near_two_gets_no_hint) {
    const char *names[] = {
        "GC_",     "GC____",       "GC_PROJECT", "GC_LOGS_BUCKET",          "GC_MODE",
        "GC_FILE", "GC_HEAP_SIZE", "GCC_VERIFY", "GC_\xff\xc3\xa9_HEAP_SIZE", "GC_\xc3\xa9\xc3\xa9\xc3\xa9\xc3\xa9",
        "GC_MAXIMUM_HEAP_SIZE_OF_SOME_OTHER_PROGRAM_ALTOGETHER",
    };
    check_silence(names, COUNT(names));
}
