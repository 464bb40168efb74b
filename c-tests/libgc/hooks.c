/* Callbacks from a collection, and what they may do. */
//@ link = ["shared", "static", "libgc"]

#define GC_THREADS
#include "test.h"

#include <gc_mark.h>

static int calls;
static void *global, *other;

/* ---- Events ---- */

static GC_EventType events[64];
static size_t event_count;

static void record_event(GC_EventType event) {
    CHECK_LT(event_count, COUNT(events));
    events[event_count++] = event;
}

static void check_events_in_order(const GC_EventType *expected, size_t count) {
    size_t found = 0;
    for (size_t i = 0; i < event_count && found < count; i++)
        found += events[i] == expected[found];
    CHECK_EQ(found, count);
}

TEST(a_collection_reports_its_phases_in_order) {
    static const GC_EventType phases[] = {GC_EVENT_START,         GC_EVENT_MARK_START,  GC_EVENT_MARK_END,
                                          GC_EVENT_RECLAIM_START, GC_EVENT_RECLAIM_END, GC_EVENT_END};
    static const GC_EventType pause[] = {GC_EVENT_PRE_STOP_WORLD, GC_EVENT_POST_STOP_WORLD, GC_EVENT_MARK_END,
                                         GC_EVENT_PRE_START_WORLD, GC_EVENT_POST_START_WORLD};
    GC_INIT();
    GC_set_on_collection_event(record_event);
    CHECK(GC_get_on_collection_event() == record_event);
    collect();
    check_events_in_order(phases, COUNT(phases));
    check_events_in_order(pause, COUNT(pause));
    GC_set_on_collection_event(NULL);
    event_count = 0;
    collect();
    CHECK_EQ(event_count, 0);
}

static pthread_t sleeper;

static void record_thread_event(GC_EventType event, void *thread) {
    CHECK(pthread_equal((pthread_t)thread, sleeper));
    record_event(event);
}

static void *sleep_until_told(void *unused) {
    reach_stage(1);
    await_stage(2);
    return unused;
}

TEST(a_stopped_thread_is_reported_as_suspended_and_then_unsuspended) {
    GC_INIT();
    CHECK_EQ(pthread_create(&sleeper, NULL, sleep_until_told, NULL), 0);
    await_stage(1);
    GC_set_on_thread_event(record_thread_event);
    CHECK(GC_get_on_thread_event() == record_thread_event);
    collect();
    check_events_in_order((GC_EventType[]){GC_EVENT_THREAD_SUSPENDED, GC_EVENT_THREAD_UNSUSPENDED}, 2);
    reach_stage(2);
    pthread_join(sleeper, NULL);
}

static void count_call(void) {
    calls++;
}

TEST(the_start_callback_runs_once_a_collection) {
    GC_INIT();
    GC_set_start_callback(count_call);
    CHECK(GC_get_start_callback() == count_call);
    collect();
    collect();
    CHECK_EQ(calls, 2);
}

static void drop_global(void) {
    global = NULL;
}

TEST(the_start_callback_runs_before_marking) {
    witness *object = plant(&global, 48);
    GC_set_start_callback(drop_global);
    CHECK(is_reclaimed(object));
}

static GC_word reported_size;

static void record_size(GC_word bytes) {
    reported_size = bytes;
}

TEST(the_resize_callback_hears_of_growth) {
    GC_INIT();
    GC_set_on_heap_resize(record_size);
    CHECK(GC_get_on_heap_resize() == record_size);
    global = GC_malloc_atomic(16 * MB);
    CHECK_GE(reported_size, 16 * MB);
}

/* ---- Calling a collection off ---- */

static int stop(void) {
    return 1;
}

static int go_on(void) {
    return 0;
}

TEST(try_to_collect_obeys_its_stop_function) {
    witness *object = plant(&global, 48);
    global = NULL;
    CHECK_EQ(GC_try_to_collect(stop), 0);
    CHECK(is_intact(object));
    CHECK_EQ(GC_try_to_collect(go_on), 1);
    CHECK(!is_intact(object));
}

//@ modes = ["plain"]
TEST(the_default_stop_function_holds_off_automatic_collections) {
    GC_INIT();
    CHECK_EQ(GC_get_stop_func()(), 0);
    GC_set_stop_func(stop);
    GC_word before = GC_get_gc_no();
    for (int i = 0; i < 64; i++)
        CHECK(GC_malloc_atomic(MB) != NULL);
    CHECK_EQ(GC_get_gc_no(), before);
}

/* ---- Roots ---- */

static void **unscanned;
static GC_push_other_roots_proc earlier_hook;

static void push_three_ways(void) {
    GC_push_all(unscanned, unscanned + 1);
    GC_push_conditional(unscanned + 1, unscanned + 2, 1);
    void *copy[] = {unscanned[2]};
    GC_push_all_eager(copy, copy + 1);
    explicit_bzero(copy, sizeof copy);
    if (earlier_hook)
        earlier_hook();
}

TEST(the_roots_hook_keeps_exactly_the_ranges_that_it_pushes) {
    GC_INIT();
    unscanned = map_pages(4 * KB);
    earlier_hook = GC_get_push_other_roots();
    GC_set_push_other_roots(push_three_ways);
    for (int i = 0; i < 3; i++)
        CHECK_KEEPS_ALIVE(&unscanned[i]);
    CHECK(is_reclaimed(plant(&unscanned[3], 48)));
}

static int scan_all_but_the_slot_library(const char *library, void *start, size_t size) {
    CHECK(start != NULL && size > 0);
    return strstr(library, "libslot.so") == NULL;
}

//@ libraries = ["slot"]
TEST(the_static_roots_filter_can_skip_a_library) {
    GC_INIT();
    void *slot = find_symbol(open_library("libslot.so"), "library_slot");
    witness *object = plant(slot, 48);
    CHECK(survives(object));
    CHECK(GC_is_tmp_root(slot) && !GC_is_tmp_root(&object));
    GC_register_has_static_roots_callback(scan_all_but_the_slot_library);
    CHECK(is_reclaimed(object));
    CHECK_KEEPS_ALIVE(&global);
}

TEST(an_excluded_range_is_not_scanned_but_its_neighbours_are) {
    static void *slots[3];
    GC_INIT();
    GC_exclude_static_roots(&slots[1], &slots[2]);
    CHECK_KEEPS_ALIVE(&slots[0]);
    CHECK_KEEPS_ALIVE(&slots[2]);
    CHECK(is_reclaimed(plant(&slots[1], 48)));
}

TEST(clearing_the_exclusions_has_the_range_scanned_again) {
    GC_exclude_static_roots(&global, &global + 1);
    GC_clear_exclusion_table();
    CHECK_KEEPS_ALIVE(&global);
}

TEST(clear_roots_drops_added_ranges_but_not_static_data) {
    unscanned = map_pages(4 * KB);
    GC_add_roots(unscanned, unscanned + 1);
    witness *object = plant(unscanned, 48);
    CHECK(survives(object));
    GC_clear_roots();
    CHECK(is_reclaimed(object));
    CHECK_KEEPS_ALIVE(&global);
}

/* ---- Marks ---- */

TEST(a_mark_can_be_read_cleared_and_set_under_the_lock) {
    global = GC_malloc(48);
    collect();
    GC_alloc_lock();
    CHECK(GC_is_marked(global));
    GC_clear_mark_bit(global);
    CHECK(!GC_is_marked(global));
    GC_set_mark_bit(global);
    CHECK(GC_is_marked(global));
    GC_alloc_unlock();
}

static void mark_unscanned(void) {
    if (*unscanned)
        GC_set_mark_bit(*unscanned);
    if (earlier_hook)
        earlier_hook();
}

TEST(a_mark_set_in_the_roots_hook_keeps_the_object) {
    GC_INIT();
    unscanned = map_pages(4 * KB);
    earlier_hook = GC_get_push_other_roots();
    GC_set_push_other_roots(mark_unscanned);
    CHECK_KEEPS_ALIVE(unscanned);
}

static void count_visit(void *object, size_t size, void *dead) {
    CHECK_EQ(size, GC_size(object));
    CHECK(object != address_of(dead));
    calls += object == global || object == other;
}

TEST(enumeration_visits_each_live_object_once_and_no_dead_one) {
    static void *doomed;
    global = GC_malloc(48);
    other = GC_malloc_atomic(100 * KB);
    witness *dead = plant(&doomed, 200);
    doomed = NULL;
    CHECK(is_reclaimed(dead));
    GC_alloc_lock();
    GC_enumerate_reachable_objects_inner(count_visit, dead);
    GC_alloc_unlock();
    CHECK_EQ(calls, 2);
}

/* ---- Stopping the world ---- */

static unsigned long ticks;
static bool finished;

static void *tick(void *unused) {
    reach_stage(1);
    while (!__atomic_load_n(&finished, __ATOMIC_RELAXED))
        __atomic_add_fetch(&ticks, 1, __ATOMIC_RELAXED);
    return unused;
}

TEST(no_thread_runs_while_the_world_is_stopped_from_outside) {
    pthread_t ticker;
    GC_INIT();
    CHECK_EQ(pthread_create(&ticker, NULL, tick, NULL), 0);
    await_stage(1);
    GC_stop_world_external();
    unsigned long before = __atomic_load_n(&ticks, __ATOMIC_RELAXED);
    usleep(5000);
    CHECK_EQ(__atomic_load_n(&ticks, __ATOMIC_RELAXED), before);
    GC_start_world_external();
    __atomic_store_n(&finished, true, __ATOMIC_RELAXED);
    CHECK_EQ(pthread_join(ticker, NULL), 0);
}
