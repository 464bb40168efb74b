/* What libgc exports but does not declare. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_extras.h>

TEST(printf_writes_to_standard_output_and_err_printf_to_standard_error) {
    GC_INIT();
    CHECK(freopen("output", "w", stdout));
    capture_stderr();
    GC_printf("%s %d %.1f %c%c%c%c%c\n", "out", -7, 2.5, 'a', 'b', 'c', 'd', 'e');
    GC_err_printf("%s %llu\n", "err", 1ULL << 40);
    CHECK_EQ(strcmp(captured_stderr(), "err 1099511627776\n"), 0);
    CHECK_EQ(strcmp(read_text("output"), "out -7 2.5 abcde\n"), 0);
}

//@ env = { GC_LOG_FILE = "log" }
TEST(log_printf_writes_to_the_log) {
    GC_INIT();
    GC_log_printf("entry %d\n", 12);
    CHECK_CONTAINS(read_text("log"), "entry 12\n");
}

static void log_event(GC_EventType event) {
    if (event == GC_EVENT_MARK_START)
        GC_log_printf("marking\n");
}

//@ stderr = ["^marking$"]
TEST(a_hook_that_holds_the_lock_may_print) {
    GC_INIT();
    GC_set_on_collection_event(log_event);
    collect();
}

//@ link = ["shared", "static"]
TEST(a_long_text_is_printed_whole_and_errno_is_kept) {
    CHECK(freopen("output", "w", stdout));
    errno = EDOM;
    GC_printf("%1023d", 1);
    GC_printf("%1024d", 2);
    GC_printf("%50000d", 3);
    CHECK_EQ(errno, EDOM);
    const char *text = read_text("output");
    CHECK_EQ(strlen(text), 1023 + 1024 + 50000);
    CHECK(text[1022] == '1' && text[2046] == '2' && text[52046] == '3');
}

TEST(counted_bytes_show_in_the_statistics_until_the_next_collection) {
    GC_INIT();
    collect();
    size_t total = GC_get_total_bytes(), since = GC_get_bytes_since_gc();
    GC_incr_bytes_allocd(5000);
    GC_incr_bytes_freed(300);
    CHECK_EQ(GC_get_bytes_since_gc(), since + 5000);
    CHECK_EQ(GC_get_expl_freed_bytes_since_gc(), 300);
    collect();
    CHECK_EQ(GC_get_total_bytes(), total + 5000);
    CHECK_EQ(GC_get_bytes_since_gc(), 0);
    CHECK_EQ(GC_get_expl_freed_bytes_since_gc(), 0);
}

//@ link = ["shared", "static"]
//@ modes = ["plain", "no-cells", "verify"]
TEST(counted_bytes_bring_a_collection_nearer_unless_they_are_freed) {
    GC_incr_bytes_allocd(100 * MB);
    GC_incr_bytes_freed(100 * MB);
    churn(256 * KB, 16 * KB);
    CHECK_EQ(GC_get_gc_no(), 0);
    GC_incr_bytes_allocd(100 * MB);
    churn(256 * KB, 16 * KB);
    CHECK_EQ(GC_get_gc_no(), 1);
}

static void leave_quietly(const char *reason) {
    _exit(reason ? 1 : 42);
}

//@ status = 42
//@ stderr = ["memory"]
TEST(an_assigned_on_abort_is_the_abort_function) {
    GC_INIT();
    GC_on_abort = leave_quietly;
    CHECK(GC_get_abort_func() == leave_quietly);
    GC_abort_on_oom();
}
