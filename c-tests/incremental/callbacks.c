/* Mark procedures, hooks, finalizers and links in collections that start from marks made before the program last ran. */
#include "cycle.h"
#include "minor.h"

#include <dlfcn.h>
#include <gc/gc_disclaim.h>
#include <gc/gc_mark.h>
#include <link.h>
#include <sys/mman.h>

//@ heavy = true
//@ modes = ["plain", "verify"]
//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_MARKERS = "1" }

/* An interpreter's stack: memory from malloc, which a mark procedure reports. */
static void **values;
static void *volatile machine;
static int calls;

static struct GC_ms_entry *push_values(GC_word *object, struct GC_ms_entry *top, struct GC_ms_entry *limit, GC_word env) {
    (void)env;
    /* A cell that was never handed out is zeroed. */
    if (!*object)
        return top;
    calls++;
    for (int i = 0; i < 2; i++)
        top = GC_MARK_AND_PUSH(values[i], top, limit, &values[i]);
    return top;
}

static int machine_kind(void) {
    static int kind;
    if (!kind)
        kind = GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(push_values), 0), 0, 1);
    return kind;
}

static NOINLINE void *new_machine(void) {
    /* It fills its block, which then counts as old. */
    GC_word *object = GC_generic_malloc(16 * KB, machine_kind());
    *object = 1;
    return object;
}

static NOINLINE void start_machine(void) {
    values = calloc(2, sizeof *values);
    machine = new_machine();
    values[0] = make_list(400000);
}

static void reach_minors(void) {
    require_minors();
    for (int round = 0; !next_is_minor(); round++)
        CHECK_LT(round, 6);
}

TEST(a_minor_collection_runs_an_old_objects_procedure_again) {
    start_machine();
    reach_minors();
    witness *young = plant(&values[1], 48);
    CHECK(next_is_minor());
    CHECK(is_intact(young) && !has_died(young));
    check_list(values[0], 400000);
}

static void ignore(void *object, void *data) { (void)object, (void)data; }

static NOINLINE void drop_machine_with_finalizer(void) { GC_register_finalizer(new_machine(), ignore, NULL, NULL, NULL); }

TEST(no_minor_collection_shows_a_procedure_its_finalized_object) {
    start_machine();
    reach_minors();
    drop_machine_with_finalizer();
    scrub();
    CHECK(next_is_minor());
    CHECK(!next_is_minor());
}

static int take_back(void *object) {
    machine = object;
    return 1;
}

static NOINLINE void drop_machine(void) { new_machine(); }

TEST(a_procedure_runs_for_an_object_that_a_disclaim_procedure_has_taken_back) {
    static void *volatile list;
    values = calloc(2, sizeof *values);
    list = make_list(400000);
    GC_register_disclaim_proc(machine_kind(), take_back, 1);
    reach_minors();
    drop_machine();
    await_collection();
    CHECK(machine);
    witness *young = plant(&values[1], 48);
    await_collection();
    CHECK(is_intact(young) && !has_died(young));
    check_list(list, 400000);
}

static bool goes_by_marks;
static void **table;

static void push_table(void) {
    if (!goes_by_marks || !GC_is_marked(table)) {
        GC_set_mark_bit(table);
        GC_push_all(table, table + 1);
    }
}

static NOINLINE void install_table(void) {
    void **made = GC_malloc_atomic(sizeof *made);
    *made = NULL;
    GC_exclude_static_roots(&table, &table + 1);
    table = made;
    GC_set_push_other_roots(push_table);
}

TEST(a_root_hook_allows_minor_collections_until_it_goes_by_the_marks) {
    start_machine();
    install_table();
    reach_minors();
    witness *first = plant(table, 48);
    CHECK(next_is_minor());
    CHECK(!has_died(first));

    goes_by_marks = true;
    witness *second = plant(table, 48);
    await_collection();
    CHECK(!has_died(second));
    CHECK(!next_is_minor());
}

TEST(a_hook_that_goes_by_the_marks_loses_nothing_between_stops) {
    start_machine();
    install_table();
    goes_by_marks = true;
    require_concurrency();
    start_cycle();
    GC_collect_a_little();
    witness *object = plant(table, 48);
    scrub();
    finish_cycle();
    CHECK(!has_died(object));

    *table = NULL;
    run_cycle();
    CHECK(has_died(object));
}

TEST(a_procedure_runs_early_and_again_in_the_last_stop) {
    start_machine();
    require_concurrency();
    start_cycle();
    GC_word cycle = GC_get_gc_no();
    for (calls = 0; calls == 0;)
        CHECK(GC_collect_a_little());
    CHECK_EQ(GC_get_gc_no(), cycle);

    witness *late = plant(&values[1], 48);
    scrub();
    finish_cycle();
    CHECK(!has_died(late));
    check_list(values[0], 400000);
}

enum { ENTRIES = 20000 };
static void **kept, **links;
static int finalized;

static void count_finalized(void *object, void *data) {
    (void)object;
    CHECK_EQ(*(int *)data, 77);
    finalized++;
}

static NOINLINE void register_entry(int index) {
    int *data = GC_malloc_atomic(sizeof *data);
    *data = 77;
    GC_register_finalizer(kept[index] = GC_malloc(32), count_finalized, data, NULL, NULL);
    GC_general_register_disappearing_link(&links[index], links[index] = kept[index]);
}

/* Entries come and go at every step, so some do so in the middle of the screening of their table. */
TEST(tables_that_change_during_a_collection_end_up_right) {
    kept = GC_malloc(ENTRIES * sizeof *kept);
    links = calloc(ENTRIES, sizeof *links);
    for (int i = 0; i < ENTRIES; i++)
        register_entry(i);
    require_concurrency();
    int replaced = 0;
    for (int cycle = 0; cycle < 4; cycle++) {
        start_cycle();
        do {
            for (int i = 0; i < 50; i++)
                register_entry(replaced++ * 7 % ENTRIES);
            kept[replaced * 3 % ENTRIES] = NULL;
        } while (GC_collect_a_little());
        for (int i = 0; i < ENTRIES; i++)
            CHECK(kept[i] ? links[i] == kept[i] : !links[i] || GC_base(links[i]));
        churn(MB, sizeof(int));
    }
    memset(kept, 0, ENTRIES * sizeof *kept);
    run_cycle();
    run_cycle();
    /* A stale word may keep a few. */
    CHECK_GT(finalized, ENTRIES + replaced - 10);
}

static void *volatile condemned;

static void clear_mark_of_condemned(GC_EventType event) {
    if (event == GC_EVENT_MARK_END && condemned) {
        GC_clear_mark_bit(condemned);
        condemned = NULL;
    }
}

TEST(a_mark_that_is_cleared_as_marking_ends_clears_its_link) {
    links = calloc(1, sizeof *links);
    condemned = links[0] = GC_malloc(32);
    GC_general_register_disappearing_link(&links[0], links[0]);
    require_concurrency();
    finish_cycle();
    GC_set_on_collection_event(clear_mark_of_condemned);
    run_cycle();
    CHECK_EQ(links[0], NULL);
}

static uintptr_t hidden_mover;

static void clear_mark_of_mover(void) { GC_clear_mark_bit(reveal(hidden_mover)); }

static NOINLINE void choose_mover(void) { hidden_mover = hide(address_of(movers[0])); }

TEST(a_mark_that_a_hook_clears_in_every_stop_loses_nothing) {
    require_concurrency();
    build_chain();
    plant_movers();
    choose_mover();
    GC_set_push_other_roots(clear_mark_of_mover);
    for (int cycle = 0; cycle < 3; cycle++)
        run_cycle();
    check_movers();
}

/* A handle is never written: its procedure knows it by its address. */
static uintptr_t hidden_handle;
static void *volatile handle;
static volatile int handles_wanted, handles_made;

static struct GC_ms_entry *push_if_handle(GC_word *object, struct GC_ms_entry *top, struct GC_ms_entry *limit, GC_word env) {
    (void)env;
    return hide(object) == hidden_handle ? GC_MARK_AND_PUSH(values[0], top, limit, &values[0]) : top;
}

static void *make_handles(void *unused) {
    int kind = GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(push_if_handle), 0), 0, 1);
    for (;; usleep(100)) {
        for (; handles_made < handles_wanted; handles_made++)
            handle = GC_generic_malloc(256, kind);
        scrub();
    }
    return unused;
}

static void await_handles(int count) {
    for (handles_wanted += count; handles_made < handles_wanted;)
        usleep(100);
}

/* Leaves free pages among full blocks, so that the next block lies in a piece that will be write-protected. */
static NOINLINE void build_lists_around_gaps(void) {
    static void *volatile lists[64];
    GC_disable();
    for (size_t i = 0; i < COUNT(lists); i++) {
        lists[i] = make_list(5000);
        GC_malloc_atomic(64 * KB);
    }
    GC_enable();
}

static volatile bool has_stopped;

static void note_stop(GC_EventType event) {
    has_stopped |= event == GC_EVENT_POST_START_WORLD;
}

static void run_to_first_stop(void) {
    finish_cycle();
    has_stopped = false;
    GC_set_on_collection_event(note_stop);
    start_cycle();
    while (!has_stopped)
        GC_collect_a_little();
}

static NOINLINE void adopt_handle(void) {
    hidden_handle = hide(handle);
}

TEST(a_procedure_runs_for_an_object_that_another_thread_had_in_reserve_at_the_first_stop) {
    require_concurrency();
    values = calloc(1, sizeof *values);
    build_lists_around_gaps();
    collect();
    start_foreign_thread(make_handles, NULL);
    for (int reserved = 2; reserved < 16; reserved++) {
        await_handles(1);
        handle = NULL;
        GC_word number = GC_get_gc_no();
        run_to_first_stop();
        CHECK_EQ(GC_get_gc_no(), number);
        await_handles(reserved);
        adopt_handle();
        witness *held = plant(&values[0], 48);
        scrub();
        finish_cycle();
        CHECK(is_intact(held) && !has_died(held));
    }
}

/* No root leads straight to it. It is small, since marking a large object writes to its page. */
static NOINLINE void start_boxed_machine(void) {
    values = calloc(2, sizeof *values);
    GC_word **box = machine = GC_malloc(2 * sizeof *box);
    box[0] = GC_generic_malloc(256, machine_kind());
    *box[0] = 1;
    box[1] = (GC_word *)make_list(400000);
}

//@ stderr = ["^gleaner: no memory is reclaimed while a library from dlmopen does not begin with its ELF header$"]
TEST(nothing_is_lost_if_the_roots_are_unknown_in_the_first_stop_alone) {
    start_boxed_machine();
    require_concurrency();
    collect();
    struct link_map *library = dlmopen(LM_ID_NEWLM, "libm.so.6", RTLD_NOW);
    CHECK(library);
    char *header = (char *)library->l_addr;
    CHECK_EQ(mprotect(header, 1, PROT_READ | PROT_WRITE), 0);
    header[0] ^= 1;
    run_to_first_stop();
    header[0] ^= 1;
    witness *held = plant(&values[1], 48);
    scrub();
    finish_cycle();
    CHECK(is_intact(held) && !has_died(held));
}
