/* Pointers in packed structures, at any multiple of four bytes. On i686 those are all aligned. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
#include "blocks.h"

#include <stddef.h>
#include <sys/mman.h>

struct __attribute__((packed, aligned(8))) buffer {
    int length;
    void *text;
};

static struct buffer global;
static __thread struct buffer local;
static char *holder;

static NOINLINE witness *store_block(char *place) {
    void *block;
    put_block(&block);
    memcpy(place, &block, sizeof block);
    return watch(&block, BLOCK_SIZE);
}

static NOINLINE void check_keeps_block(char *place) {
    witness *block = store_block(place);
    CHECK(survives(block));
    memset(place, 0, sizeof(void *));
    CHECK(is_reclaimed(block));
}

static char *text_of(struct buffer *buffer) {
    return (char *)buffer + offsetof(struct buffer, text);
}

TEST(a_packed_global_keeps_its_block) {
    check_keeps_block(text_of(&global));
}

TEST(a_packed_thread_local_keeps_its_block) {
    check_keeps_block(text_of(&local));
}

TEST(a_packed_local_keeps_its_block) {
    struct buffer buffer = {0};
    check_keeps_block(text_of(&buffer));
}

//@ stress = 20000
TEST(a_block_of_any_size_keeps_one_from_its_first_and_last_places) {
    const size_t sizes[] = {12, 28, 44, 60, 124, 252, 1020, 5004, 100 * KB + 4};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        holder = calloc(1, sizes[i]);
        check_keeps_block(holder + 4);
        check_keeps_block(holder + sizes[i] - sizeof(void *));
    }
}

/* Long memory is scanned in pieces, and a pointer may lie across the end of any. */
static void check_every_seam(char *memory, size_t size) {
    enum { STEP = 256 };
    static witness *blocks[1024];
    size_t count = size / STEP - 1;
    CHECK_LE(count, COUNT(blocks));
    for (size_t i = 0; i < count; i++)
        blocks[i] = store_block(memory + (i + 1) * STEP - 4);
    collect();
    for (size_t i = 0; i < count; i++)
        CHECK(is_intact(blocks[i]));
}

//@ stress = 500
TEST(a_pointer_across_two_pieces_of_a_long_block_is_seen) {
    holder = calloc(1, 256 * KB);
    check_every_seam(holder, 256 * KB);
}

//@ stress = 500
TEST(a_pointer_across_two_pages_of_a_long_block_is_seen) {
    holder = memset(valloc(256 * KB), 0, 256 * KB);
    check_every_seam(holder, 256 * KB);
}

//@ stress = 500
TEST(a_pointer_across_two_pages_of_a_mapping_is_seen) {
    check_every_seam(map_pages(256 * KB), 256 * KB);
}

TEST(the_scan_of_a_mapping_stops_at_its_end) {
    char *pages = map_pages(8 * KB);
    CHECK_EQ(mprotect(pages + 4 * KB, 4 * KB, PROT_NONE), 0);
    check_keeps_block(pages + 4 * KB - 4 - sizeof(void *));
    check_keeps_block(pages + 4 * KB - sizeof(void *));
}

static NOINLINE void *stored_block(char *place) {
    void *block;
    memcpy(&block, place, sizeof block);
    return block;
}

//@ env = { GC_MALLOC_MODE = "leaks" }
TEST(a_block_that_a_packed_pointer_holds_is_no_leak) {
    holder = calloc(1, 100);
    store_block(holder + 12);
    store_block(text_of(&global));
    CHECK(holds_pattern(stored_block(holder + 12)));
    scrub();
}
