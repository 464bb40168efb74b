/* What GC_LOG prints, and where. */
#include "test.h"

//@ modes = ["plain", "verify", "no-cells"]

static void *slot;

//@ env = { GC_LOG = "summary" }
TEST(the_summary_has_a_line_of_true_figures_for_each_collection) {
    capture_stderr();
    slot = GC_malloc(100 * KB);
    churn(100 * KB, 20 * KB);
    collect();
    GC_stats stats = statistics();
    collect();
    const char *log = captured_stderr();
    CHECK_EQ(count_matches(log, "\n"), 2);

    size_t before, after, threshold;
    double pause;
    const char *format = "gleaner: collection 1: %zu -> %zu bytes, next after %zu bytes, pause %lf ms (stopped)";
    CHECK_EQ(sscanf(log, format, &before, &after, &threshold, &pause), 4);
    CHECK_GE(before, 200 * KB);
    CHECK_EQ(after, stats.live_bytes);
    CHECK_LT(after, before);
    CHECK_EQ(threshold, stats.threshold_bytes);
    CHECK_CONTAINS(log, "(stopped)\ngleaner: collection 2: ");
}

//@ env = { GC_PRINT_STATS = "1" }
//@ stderr = ["^gleaner: collection 1: "]
//@ stderr_lines = 1
TEST(print_stats_means_the_summary) {
    collect();
}

//@ env = { GC_LOG = "1" }
//@ stderr = ["^gleaner: collection 1: "]
//@ stderr_lines = 1
TEST(log_1_means_the_summary) {
    collect();
}

static const char *find_event(const char *log, const char *event, const witness *object) {
    char line[64];
    snprintf(line, sizeof line, "gleaner: %s %p ", event, address_of(object));
    CHECK_CONTAINS(log, line);
    return strstr(log, line);
}

//@ env = { GC_LOG = "objects" }
TEST(the_object_log_follows_a_life_from_allocation_to_freeing) {
    capture_stderr();
    witness *object = plant(&slot, 40);
    collect();
    slot = NULL;
    collect();
    const char *log = captured_stderr();
    const char *events[] = {"allocate", "mark", "blacken", "free"};
    for (size_t i = 0; i < COUNT(events); i++)
        log = find_event(log, events[i], object);
}

//@ env = { GC_LOG = "objects" }
TEST(the_object_log_shows_a_free_by_hand) {
    capture_stderr();
    witness *object = plant(&slot, 40);
    GC_free(slot);
    find_event(captured_stderr(), "free", object);
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log" }
TEST(the_log_file_is_appended_to_in_place_of_stderr) {
    write_text("log", "earlier\n");
    collect();
    CHECK_CONTAINS(read_text("log"), "earlier\ngleaner: collection 1: ");
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "missing/log" }
//@ stderr = ["^gleaner: .*missing/log", "^gleaner: collection 1: "]
TEST(a_log_file_that_cannot_be_opened_gets_a_warning) {
    CHECK_KEEPS_ALIVE(&slot);
}

//@ env = { GC_LOG = "summary" }
TEST(a_closed_stderr_does_no_harm) {
    close(STDERR_FILENO);
    CHECK_KEEPS_ALIVE(&slot);
}
