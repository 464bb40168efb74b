/* Settings from the environment. */
#include "test.h"

#include <sys/auxv.h>

//@ modes = ["plain"]

static void *slot;

/* Measures something in a child whose collector starts with this setting. */
static size_t with_setting(const char *name, const char *value, size_t (*measure)(void)) {
    int ends[2];
    size_t result;
    CHECK_EQ(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        setenv(name, value, 1);
        GC_init();
        result = measure();
        _exit(write(ends[1], &result, sizeof result) != sizeof result);
    }
    CHECK_EQ(wait_for_child(child), 0);
    CHECK_EQ(read(ends[0], &result, sizeof result), sizeof result);
    close(ends[0]);
    close(ends[1]);
    return result;
}

TEST(sizes_read_as_people_type_them) {
    struct {
        const char *text;
        size_t bytes;
    } sizes[] = {{"16777216", 16 * MB}, {"512M", 512 * MB},    {"512mb", 512 * MB}, {"0.25G", 256 * MB},
                 {"8192 KiB", 8 * MB},  {" 24 m ", 24 * MB},   {"20480k", 20 * MB}, {"12.5MiB", 25 * MB / 2},
#ifdef __x86_64__
                 {"1.5G", 1536 * MB},
#endif
    };
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t heap = with_setting("GC_INITIAL_HEAP_SIZE", sizes[i].text, GC_get_obtained_from_os_bytes);
        CHECK_GE(heap, sizes[i].bytes);
        CHECK_LE(heap, sizes[i].bytes + 2 * MB);
    }
}

static size_t collect_twice(void) {
    CHECK_KEEPS_ALIVE(&slot);
    return GC_malloc_atomic(16 * MB) != NULL;
}

TEST(a_value_that_cannot_be_read_gets_one_warning_and_the_default) {
    const char *bad[][2] = {
        {"GC_INITIAL_HEAP_SIZE", "lots"},
        {"GC_MAXIMUM_HEAP_SIZE", "1X"},
        {"GC_MAXIMUM_HEAP_SIZE", "-1M"},
        {"GC_MAXIMUM_HEAP_SIZE", "1.2.3M"},
        {"GC_MAXIMUM_HEAP_SIZE", "M"},
        {"GC_FREE_SPACE_DIVISOR", "0"},
        {"GC_FREE_SPACE_DIVISOR", "x"},
        {"GC_SMALL_MAX", "tiny"},
        {"GC_STRESS", "often"},
        {"GC_VERIFY", "perhaps"},
        {"GC_LOG", "everything"},
        {"GC_MARKERS", "many"},
        {"GC_SUSPEND_SIGNAL", "9"},
        {"GC_THR_RESTART_SIGNAL", "999"},
    };
    for (size_t i = 0; i < COUNT(bad); i++) {
        char expected[128];
        snprintf(expected, sizeof expected, "gleaner: ignoring %s=%s: ", bad[i][0], bad[i][1]);
        capture_stderr();
        CHECK(with_setting(bad[i][0], bad[i][1], collect_twice));
        const char *warnings = captured_stderr();
        CHECK_CONTAINS(warnings, expected);
        CHECK_EQ(count_matches(warnings, "\n"), 1);
    }
}

//@ env = { GC_INITIAL_HEAP_SIZE = "64M" }
TEST(an_initial_heap_puts_off_the_first_collection) {
    for (int i = 0; i < 32; i++)
        CHECK(GC_malloc_atomic(MB) != NULL);
    CHECK_EQ(GC_get_gc_no(), 0);
}

//@ env = { GC_MAXIMUM_HEAP_SIZE = "4 MiB" }
TEST(the_maximum_heap_size_limits_allocation) {
    CHECK_EQ(GC_malloc_atomic(5 * MB), NULL);
    CHECK(GC_malloc_atomic(2 * MB) != NULL);
}

static size_t threshold_with_live_data(void) {
    slot = GC_malloc(64 * MB);
    collect();
    return statistics().threshold_bytes;
}

//@ heavy = true
TEST(a_larger_divisor_collects_sooner) {
    size_t relaxed = with_setting("GC_FREE_SPACE_DIVISOR", "2", threshold_with_live_data);
    CHECK_LT(with_setting("GC_FREE_SPACE_DIVISOR", "10", threshold_with_live_data), relaxed / 2);
}

//@ env = { GC_DONT_GC = "1" }
TEST(dont_gc_stops_every_collection) {
    witness *object = plant(&slot, 32);
    slot = NULL;
    for (int i = 0; i < 64; i++)
        CHECK(GC_malloc_atomic(MB) != NULL);
    CHECK(!is_reclaimed(object));
    CHECK_EQ(GC_get_gc_no(), 0);
}

static size_t objects_sharing_a_page(void) {
    uintptr_t first = (uintptr_t)GC_malloc(200), sharing = 0;
    for (int i = 0; i < 4; i++)
        sharing += (uintptr_t)GC_malloc(200) / 4096 == first / 4096;
    return sharing;
}

TEST(an_object_above_small_max_is_a_block_of_its_own) {
    CHECK_EQ(with_setting("GC_SMALL_MAX", "0", objects_sharing_a_page), 0);
    CHECK_EQ(with_setting("GC_SMALL_MAX", "64", objects_sharing_a_page), 0);
    CHECK_GT(with_setting("GC_SMALL_MAX", "1k", objects_sharing_a_page), 0);
}

static size_t collections_in_100_allocations(void) {
    for (int i = 0; i < 100; i++)
        CHECK(i % 2 ? GC_malloc(16) : GC_malloc_atomic(i * 300));
    return GC_get_gc_no();
}

TEST(stress_collects_at_every_nth_allocation) {
    CHECK_EQ(with_setting("GC_STRESS", "1", collections_in_100_allocations), 100);
    CHECK_EQ(with_setting("GC_STRESS", "10", collections_in_100_allocations), 10);
}

//@ env = { GC_STRESS = "1000000" }
TEST(stress_poisons_what_is_freed) {
    for (size_t size = 64; size < MB; size *= 40) {
        witness *object = plant(&slot, size);
        char before = ((char *)slot)[size / 2];
        slot = NULL;
        CHECK(is_reclaimed(object));
        CHECK_NE(((char *)address_of(object))[size / 2], before);

        char *freed = memset(GC_malloc(size * 2), 1, size * 2);
        GC_free(freed);
        CHECK_NE(freed[size], 1);
    }
}

//@ env = { GC_VERIFY = "1", GC_SMALL_MAX = "0" }
//@ aborts = true
//@ stderr = ["^gleaner: verify: "]
TEST(verify_catches_an_overwritten_header) {
    size_t *object = slot = GC_malloc(100);
    size_t *header = (size_t *)((uintptr_t)object & ~(uintptr_t)4095);
    header[0] += 4096;
    collect();
}

//@ env = { GC_MAXIMUM_HEAP_SIZE = "1M", GC_LOG = "summary", GC_LOG_FILE = "log", GC_STRESS = "never" }
//@ link = ["static"]
TEST(a_set_uid_program_ignores_the_environment) {
    /* The kernel treats a program as set-uid when its real and effective users differ. */
    if (!is_restarted()) {
        if (setresuid(65534, -1, -1) != 0)
            SKIP("this needs root");
        restart(NULL);
    }
    CHECK(getauxval(AT_SECURE));
    CHECK(collect_twice());
    CHECK_NE(eaccess("log", F_OK), 0);
}
