/* The rules for restricted callbacks: trace, root tracers and weak sweepers. */
#define GC_THREADS
#include "node.h"

#include <signal.h>

static void (*action)(void);
static size_t calls;

static void sweep_and_act(void *unused) {
    (void)unused;
    calls++;
    if (action)
        action();
}

static void trace_and_act(void *object, GC_tracer *tracer) {
    (void)tracer;
    sweep_and_act(object);
}

static const GC_type acting_type = {.trace = trace_and_act};
static void *volatile plain, *volatile counted;

/* Allocates first, so that the forbidden call could be served without the lock. */
static void collect_with(void (*chosen)(void)) {
    GC_free(GC_malloc(16)); /* so that the next free could do without the lock */
    plain = GC_malloc(16);
    counted = new_counted(NULL, NULL);
    roots[1] = new_node(&node_type);
    calls = 0;
    action = chosen;
    GC_collect();
    action = NULL;
    CHECK_GT(calls, 0);
}

static void in_trace(void (*chosen)(void)) {
    roots[0] = new_node(&acting_type);
    collect_with(chosen);
    roots[0] = NULL;
}

static void in_root_tracer(void (*chosen)(void)) {
    CHECK_EQ(GC_add_root_tracer(trace_and_act, NULL), 0);
    collect_with(chosen);
    CHECK_EQ(GC_remove_root_tracer(trace_and_act, NULL), 0);
}

static void in_sweeper(void (*chosen)(void)) {
    CHECK_EQ(GC_add_weak_sweeper(sweep_and_act, NULL), 0);
    collect_with(chosen);
    CHECK_EQ(GC_remove_weak_sweeper(sweep_and_act, NULL), 0);
}

static void (*const callbacks[])(void (*)(void)) = {in_trace, in_root_tracer, in_sweeper};

static void ask_questions(void) {
    CHECK_EQ(GC_base((char *)plain + 5), plain);
    CHECK_GE(GC_size(plain), 16);
    CHECK_EQ(GC_type_of(roots[1]), &node_type);
    CHECK_EQ(GC_refcount(counted), 1);
    CHECK_EQ(GC_is_marked(&calls), 1);
    CHECK_GT(current_stats().heap_bytes, 0);
    CHECK_GT(GC_get_heap_size(), 0);
}

TEST(every_callback_may_ask_questions) {
    for (size_t i = 0; i < COUNT(callbacks); i++)
        callbacks[i](ask_questions);
}

static void (*chosen_callback)(void (*)(void));
static void (*chosen_offence)(void);

static void offend(void) {
    chosen_callback(chosen_offence);
}

static void check_aborts_in_every_callback(void (*offence)(void)) {
    chosen_offence = offence;
    for (size_t i = 0; i < COUNT(callbacks); i++) {
        chosen_callback = callbacks[i];
        capture_stderr();
        int status = in_child(offend);
        const char *message = captured_stderr();
        CHECK_EQ(status, 128 + SIGABRT);
        CHECK_CONTAINS(message, "gleaner: ");
        CHECK_CONTAINS(message, "callback");
    }
}

static void allocate_small(void) { GC_malloc(16); }
static void allocate_large(void) { GC_malloc(MB); }
static void allocate_typed(void) { new_node(&node_type); }
static void allocate_counted(void) { new_counted(NULL, NULL); }
static void free_an_object(void) { GC_free(plain); }
static void release_the_last_count(void) { GC_decref(counted); }
static void add_a_tracer(void) { GC_add_root_tracer(trace_roots, NULL); }
static void remove_a_sweeper(void) { GC_remove_weak_sweeper(sweep_and_act, NULL); }
static void add_a_range(void) { GC_add_roots(roots, roots + 1); }

TEST(allocating_aborts_with_a_message) {
    check_aborts_in_every_callback(allocate_small);
    check_aborts_in_every_callback(allocate_large);
    check_aborts_in_every_callback(allocate_typed);
    check_aborts_in_every_callback(allocate_counted);
}

TEST(freeing_aborts_with_a_message) {
    check_aborts_in_every_callback(free_an_object);
    check_aborts_in_every_callback(release_the_last_count);
}

TEST(collecting_aborts_with_a_message) {
    check_aborts_in_every_callback(GC_collect);
}

TEST(registering_aborts_with_a_message) {
    check_aborts_in_every_callback(add_a_tracer);
    check_aborts_in_every_callback(remove_a_sweeper);
    check_aborts_in_every_callback(add_a_range);
}

static volatile size_t turns;
static volatile bool done;

static void *spin(void *unused) {
    reach_stage(1);
    while (!done)
        turns++;
    return unused;
}

static void check_the_spinner_stands_still(void) {
    size_t before = turns;
    usleep(1000);
    CHECK_EQ(turns, before);
}

TEST(other_threads_are_stopped_meanwhile) {
    pthread_t spinner;
    CHECK_EQ(pthread_create(&spinner, NULL, spin, NULL), 0);
    await_stage(1);
    for (size_t i = 0; i < COUNT(callbacks); i++)
        callbacks[i](check_the_spinner_stands_still);
    done = true;
    CHECK_EQ(pthread_join(spinner, NULL), 0);
}

static pthread_t collector;

static void check_this_is_the_collector(void) {
    CHECK(pthread_equal(pthread_self(), collector));
}

static void **new_tree(int depth) {
    void **tree = depth == 0 ? GC_new(&acting_type, 32) : GC_malloc(32);
    for (int i = 0; depth > 0 && i < 2; i++)
        tree[i] = new_tree(depth - 1);
    return tree;
}

//@ heavy = true
//@ env = { GC_MARKERS = "4" }
TEST(trace_stays_on_the_collecting_thread_while_markers_help) {
    collector = pthread_self();
    action = check_this_is_the_collector;
    plain = new_tree(18);
    GC_collect();
    calls = 0;
    GC_collect();
    CHECK_GE(calls, 1 << 18);
    CHECK_GT(process_status("Threads"), 1);
}
