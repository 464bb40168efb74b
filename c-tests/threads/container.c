/* Pacing under a control group's memory limit, read from a stand-in for /sys/fs/cgroup. */
#include "test.h"

#include <sys/stat.h>

//@ heavy = true
//@ env = { GC_FREE_SPACE_DIVISOR = "1" }

/* Writes the limit for both versions of control groups, at the top, where a container sees its own. */
static void limit_memory(const char *limit) {
    if (!*read_text("/proc/self/cgroup"))
        SKIP("the process is in no control group");
    cover_folder("/sys/fs/cgroup");
    CHECK_EQ(mkdir("/sys/fs/cgroup/memory", 0755), 0);
    write_text("/sys/fs/cgroup/memory.max", limit);
    write_text("/sys/fs/cgroup/memory/memory.limit_in_bytes", limit);
}

static size_t peak_with_48_megabytes_live(void) {
    enum { SIZE = 4000, OBJECTS = 48 * MB / SIZE };
    void **live = GC_malloc(OBJECTS * sizeof *live);
    for (size_t i = 0; i < 5 * OBJECTS; i++)
        live[i % OBJECTS] = memset(GC_malloc(SIZE), 1, SIZE);
    KEEP(live);
    return process_status("VmHWM") * KB;
}

TEST(without_a_limit_the_heap_grows_well_past_the_live_data) {
    limit_memory("max\n");
    CHECK_GT(peak_with_48_megabytes_live(), 72 * MB);
}

TEST(near_the_limit_collections_keep_the_process_under_it) {
    limit_memory("75497472\n");
    CHECK_LT(peak_with_48_megabytes_live(), 72 * MB);
}

/* The other processes of the group use so much, of which some is only cached. */
static void use_in_group(size_t bytes, size_t cached) {
    char text[200];
    snprintf(text, sizeof text, "%zu\n", bytes);
    write_text("/sys/fs/cgroup/memory.current", text);
    write_text("/sys/fs/cgroup/memory/memory.usage_in_bytes", text);
    snprintf(text, sizeof text, "anon 1\nactive_file %zu\ninactive_file %zu\n", cached / 2, cached / 2);
    write_text("/sys/fs/cgroup/memory.stat", text);
    snprintf(text, sizeof text, "inactive_file 1\ntotal_inactive_file %zu\ntotal_active_file 0\n", cached);
    write_text("/sys/fs/cgroup/memory/memory.stat", text);
}

TEST(what_the_groups_other_processes_use_counts_against_the_limit) {
    limit_memory("1073741824\n");
    use_in_group(900 * MB, 0);
    CHECK_LT(peak_with_48_megabytes_live(), 64 * MB);
}

TEST(the_groups_cached_files_do_not_count) {
    limit_memory("1073741824\n");
    use_in_group(1000 * MB, 950 * MB);
    CHECK_GT(peak_with_48_megabytes_live(), 72 * MB);
}

//@ modes = ["plain"]
TEST(live_data_past_the_limit_does_not_make_every_allocation_collect) {
    limit_memory("41943040\n");
    peak_with_48_megabytes_live();
    CHECK_LT(GC_get_gc_no(), 2000);
}
