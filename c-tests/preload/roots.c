/* The roots that only the preload library has: the environment, and the program's own mappings. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
#include "blocks.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

enum { PAGE = 4096, WRITABLE = PROT_READ | PROT_WRITE, ANONYMOUS = MAP_PRIVATE | MAP_ANONYMOUS };

static NOINLINE void put_a_copy(const char *assignment) {
    CHECK_EQ(putenv(strdup(assignment)), 0);
}

static void check_variable_survives(const char *name) {
    collect_and_overwrite();
    CHECK(getenv(name) != NULL);
    CHECK_EQ(strcmp(getenv(name), "new"), 0);
}

/* Replacing a variable stores into the array that the kernel made, beyond the stack's first frame. */
//@ env = { INHERITED = "old" }
TEST(a_string_in_the_original_environ_survives) {
    put_a_copy("INHERITED=new");
    check_variable_survives("INHERITED");
}

TEST(a_string_in_a_grown_environ_survives) {
    put_a_copy("ADDED=new");
    check_variable_survives("ADDED");
    CHECK_EQ(setenv("SET", "new", 1), 0);
    check_variable_survives("SET");
}

//@ env = { TEXT = "room for an aligned word" }
TEST(the_text_of_the_original_environment_is_no_root) {
    uintptr_t text = (uintptr_t)getenv("TEXT");
    void *slot = (void *)((text + sizeof slot) & -sizeof slot);
    CHECK(is_reclaimed(plant(slot, 48)));
}

static char **arguments;

__attribute__((constructor)) static void note_arguments(int argc, char **argv) {
    arguments = argv + argc - 1;
}

TEST(argv_is_a_root) {
    CHECK_KEEPS_ALIVE(arguments);
}

static char *map(void *address, size_t size, int protection, int flags, int file) {
    char *region = mmap(address, size, protection, flags, file, 0);
    CHECK(region != MAP_FAILED);
    return region;
}

static int new_file(size_t size) {
    int file = open("file", O_RDWR | O_CREAT, 0600);
    CHECK_EQ(ftruncate(file, size), 0);
    return file;
}

TEST(an_anonymous_region_is_a_root_from_its_first_word_to_its_last) {
    char *region = map_pages(MB);
    CHECK_KEEPS_ALIVE(region);
    CHECK_KEEPS_ALIVE(region + MB - sizeof(void *));
}

#ifndef SYS_mmap2
#define SYS_mmap2 SYS_mmap
#endif

TEST(a_region_from_the_bare_system_call_is_a_root) {
    CHECK_KEEPS_ALIVE(syscall(SYS_mmap2, NULL, (long)PAGE, (long)WRITABLE, (long)ANONYMOUS, -1L, 0L));
}

TEST(memory_from_the_programs_own_sbrk_is_a_root) {
    free(malloc(1));
    void *own = sbrk(PAGE);
    CHECK_NE(own, (void *)-1);
    KEEP(malloc(8 * MB));
    CHECK_KEEPS_ALIVE(own);
}

TEST(the_rest_of_a_regions_last_page_is_a_root) {
    CHECK_KEEPS_ALIVE((char *)map_pages(100) + PAGE - sizeof(void *));
}

TEST(a_private_mapping_of_a_file_is_a_root) {
    CHECK_KEEPS_ALIVE(map(NULL, PAGE, WRITABLE, MAP_PRIVATE, new_file(PAGE)));
    CHECK_KEEPS_ALIVE(map(NULL, PAGE, WRITABLE, MAP_PRIVATE, open("/dev/zero", O_RDWR)));
}

TEST(a_shared_anonymous_region_is_a_root) {
    CHECK_KEEPS_ALIVE(map(NULL, PAGE, WRITABLE, MAP_SHARED | MAP_ANONYMOUS, -1));
}

TEST(unmapping_part_of_a_region_drops_only_that_part) {
    char *region = map_pages(3 * PAGE);
    witness *before = plant(region, 48), *within = plant(region + PAGE, 48), *after = plant(region + 2 * PAGE, 48);
    CHECK_EQ(munmap(region + PAGE, PAGE), 0);
    CHECK(is_reclaimed(within));
    CHECK(survives(before) && survives(after));
}

TEST(a_region_stays_a_root_when_mremap_moves_and_grows_it) {
    char *region = map_pages(PAGE), *target = map(NULL, MB, PROT_NONE, ANONYMOUS, -1);
    witness *object = plant(region, 48);
    CHECK_EQ(mremap(region, PAGE, MB, MREMAP_MAYMOVE | MREMAP_FIXED, target), target);
    CHECK(survives(object));
    CHECK_KEEPS_ALIVE(target + MB - sizeof(void *));
}

TEST(the_committed_parts_of_a_reservation_are_roots) {
    char *reserved = map(NULL, 256 * MB, PROT_NONE, ANONYMOUS | MAP_NORESERVE, -1);
    CHECK_EQ(mprotect(reserved + MB, PAGE, WRITABLE), 0);
    CHECK_KEEPS_ALIVE(reserved + MB);
    CHECK_KEEPS_ALIVE(map(reserved + 2 * MB, PAGE, WRITABLE, ANONYMOUS | MAP_FIXED, -1));
}

TEST(a_region_made_read_only_is_still_a_root) {
    char *region = map_pages(PAGE);
    witness *object = plant(region, 48);
    CHECK_EQ(mprotect(region, PAGE, PROT_READ), 0);
    CHECK(survives(object));
}

TEST(a_guard_page_inside_a_region_is_stepped_over) {
    char *region = map_pages(3 * PAGE);
    CHECK_EQ(mprotect(region + PAGE, PAGE, PROT_NONE), 0);
    CHECK_KEEPS_ALIVE(region + 2 * PAGE);
}

TEST(pages_beyond_the_end_of_a_mapped_file_are_not_touched) {
    int file = new_file(PAGE);
    map(NULL, 4 * PAGE, WRITABLE, MAP_SHARED, file);
    CHECK_KEEPS_ALIVE(map(NULL, 4 * PAGE, WRITABLE, MAP_PRIVATE, file));
}

static volatile bool done;

static void *map_and_unmap(void *unused) {
    reach_stage(1);
    while (!done) {
        char *region = map_pages(4 * PAGE);
        CHECK_EQ(mprotect(region, PAGE, PROT_NONE), 0);
        CHECK_EQ(munmap(region, 4 * PAGE), 0);
    }
    return unused;
}

TEST(regions_may_come_and_go_during_collections) {
    witness *object = plant(map_pages(PAGE), 48);
    pthread_t thread = start_foreign_thread(map_and_unmap, NULL);
    await_stage(1);
    for (int i = 0; i < 30; i++)
        CHECK(survives(object));
    done = true;
    join_foreign_thread(thread);
}
