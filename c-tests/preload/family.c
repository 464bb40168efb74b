/* The malloc family behaves as glibc's does. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
#include "blocks.h"
#include "every_mode.h"

#include <malloc.h>

static const size_t sizes[] = {1, 15, 16, 17, 100, 1000, 4096, 8 * KB, 16 * KB + 1, 300 * KB};

/* Volatile, or the compiler would reject the calls. */
static volatile size_t impossible[] = {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4096, (size_t)PTRDIFF_MAX + 1};
static volatile size_t half_the_bits = (size_t)1 << 4 * sizeof(size_t);

/* Through a pointer, or the compiler would reject a look at the block after a failure. */
static void *(*volatile resize)(void *, size_t) = realloc;
static void *(*volatile resize_array)(void *, size_t, size_t) = reallocarray;

#define CHECK_REFUSED(call, error) (errno = 0, CHECK((call) == NULL), CHECK(errno == (error)))

/* Uses all that the block claims to have, and frees it. */
static void check_block(void *block, size_t alignment, size_t size) {
    CHECK(block != NULL);
    CHECK(GC_base(block) != NULL);
    CHECK_EQ((uintptr_t)block % alignment, 0);
    CHECK_GE(malloc_usable_size(block), size);
    memset(block, JUNK, malloc_usable_size(block));
    free(block);
}

TEST(blocks_come_from_the_collector_aligned_for_any_type) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        check_block(malloc(sizes[i]), 16, sizes[i]);
        check_block(calloc(sizes[i], 3), 16, 3 * sizes[i]);
        check_block(realloc(NULL, sizes[i]), 16, sizes[i]);
        check_block(reallocarray(NULL, 3, sizes[i]), 16, 3 * sizes[i]);
    }
}

TEST(what_libc_allocates_comes_from_the_collector_too) {
    char *text;
    CHECK_EQ(asprintf(&text, "%500d", 1), 500);
    check_block(text, 16, 501);
    check_block(strdup("text"), 16, 5);
    check_block(realpath("/", NULL), 16, 2);
}

TEST(a_size_of_zero_gives_a_distinct_block) {
    void *blocks[] = {malloc(0), malloc(0), calloc(0, 8), calloc(8, 0), realloc(NULL, 0), memalign(64, 0)};
    for (size_t i = 0; i < COUNT(blocks); i++)
        for (size_t j = 0; j < i; j++)
            CHECK_NE(blocks[i], blocks[j]);
    for (size_t i = 0; i < COUNT(blocks); i++)
        check_block(blocks[i], 16, 0);
}

//@ stress = 20
TEST(the_usable_parts_of_neighbours_do_not_overlap) {
    void *blocks[100];
    for (size_t i = 0; i < COUNT(blocks); i++) {
        blocks[i] = malloc(i / 4 * 3);
        memset(blocks[i], i, malloc_usable_size(blocks[i]));
    }
    collect_and_overwrite();
    for (size_t i = 0; i < COUNT(blocks); i++)
        CHECK(is_filled(blocks[i], i, malloc_usable_size(blocks[i])));
}

TEST(calloc_zeroes_reused_memory) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        free(filled_block(sizes[i], JUNK));
        CHECK(is_filled(calloc(1, sizes[i]), 0, sizes[i]));
    }
}

TEST(an_impossible_size_gives_null_and_enomem) {
    for (size_t i = 0; i < COUNT(impossible); i++) {
        CHECK_REFUSED(malloc(impossible[i]), ENOMEM);
        CHECK_REFUSED(calloc(1, impossible[i]), ENOMEM);
        CHECK_REFUSED(memalign(4096, impossible[i]), ENOMEM);
        CHECK_REFUSED(aligned_alloc(64, impossible[i]), ENOMEM);
        CHECK_REFUSED(valloc(impossible[i]), ENOMEM);
        CHECK_REFUSED(pvalloc(impossible[i]), ENOMEM);
    }
    CHECK_REFUSED(calloc(half_the_bits, half_the_bits), ENOMEM);
}

TEST(realloc_keeps_the_contents_as_it_grows_and_shrinks) {
    char *block = filled_block(sizes[0], 0);
    for (size_t i = 1; i < COUNT(sizes); i++) {
        block = realloc(block, sizes[i]);
        CHECK(is_filled(block, i - 1, sizes[i - 1]));
        memset(block, i, sizes[i]);
    }
    for (size_t i = COUNT(sizes); i-- > 0;) {
        block = realloc(block, sizes[i]);
        CHECK(is_filled(block, COUNT(sizes) - 1, sizes[i]));
    }
}

TEST(realloc_keeps_all_that_was_usable) {
    char *block = malloc(17);
    size_t usable = malloc_usable_size(block);
    CHECK(is_filled(realloc(memset(block, PATTERN, usable), 5000), PATTERN, usable));
}

TEST(realloc_to_zero_returns_null) {
    CHECK_EQ(realloc(malloc(10), 0), NULL);
    CHECK_EQ(reallocarray(malloc(10), 0, 8), NULL);
}

TEST(a_failed_realloc_leaves_the_block_whole) {
    void *block = filled_block(BLOCK_SIZE, PATTERN);
    for (size_t i = 0; i < COUNT(impossible); i++)
        CHECK_REFUSED(resize(block, impossible[i]), ENOMEM);
    CHECK_REFUSED(resize_array(block, half_the_bits, half_the_bits), ENOMEM);
    collect_and_overwrite();
    CHECK(holds_pattern(block));
    free(block);
}

TEST(null_is_free_to_free_and_has_no_size) {
    free(NULL);
    CHECK_EQ(malloc_usable_size(NULL), 0);
}

TEST(free_keeps_errno) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *block = malloc(100 * sizes[i]);
        errno = EDOM;
        free(block);
        CHECK_EQ(errno, EDOM);
    }
}

//@ stress = 10
TEST(the_aligned_forms_honour_every_power_of_two) {
    for (size_t alignment = sizeof(void *); alignment <= MB; alignment *= 2) {
        const size_t around[] = {1, alignment, alignment + 1};
        for (size_t i = 0; i < COUNT(around); i++) {
            void *block = NULL;
            CHECK_EQ(posix_memalign(&block, alignment, around[i]), 0);
            check_block(block, alignment, around[i]);
            check_block(memalign(alignment, around[i]), alignment, around[i]);
            check_block(aligned_alloc(alignment, around[i]), alignment, around[i]);
        }
    }
}

TEST(an_aligned_block_can_be_reallocated) {
    for (size_t alignment = 64; alignment <= 256 * KB; alignment *= 8) {
        void *block = realloc(memset(memalign(alignment, BLOCK_SIZE), PATTERN, BLOCK_SIZE), 2 * alignment);
        CHECK(holds_pattern(block));
        check_block(block, 16, 2 * alignment);
    }
}

TEST(posix_memalign_returns_its_error_and_leaves_the_result_alone) {
    const size_t invalid[] = {0, 1, sizeof(void *) / 2, 3 * sizeof(void *), 4097};
    void *block = &block;
    for (size_t i = 0; i < COUNT(invalid); i++)
        CHECK_EQ(posix_memalign(&block, invalid[i], 16), EINVAL);
    CHECK_EQ(posix_memalign(&block, 64, impossible[0]), ENOMEM);
    CHECK_EQ(block, &block);
}

TEST(memalign_rounds_its_alignment_up_to_a_power_of_two) {
    const size_t asked[] = {0, 1, 24, 1000, 5000}, given[] = {16, 16, 32, 1024, 8192};
    for (size_t i = 0; i < COUNT(asked); i++)
        check_block(memalign(asked[i], 10), given[i], 10);
    CHECK_REFUSED(memalign(impossible[0], 10), EINVAL);
}

TEST(valloc_aligns_to_a_page_and_pvalloc_rounds_the_size_too) {
    size_t page = getpagesize();
    check_block(valloc(10), page, 10);
    check_block(pvalloc(10), page, page);
    check_block(pvalloc(page + 1), page, 2 * page);
}

TEST(a_block_of_any_form_keeps_the_blocks_that_it_points_to) {
    void **holders[] = {malloc(64), calloc(8, 8), realloc(malloc(8), 64), memalign(256, 64), valloc(64), malloc(MB)};
    for (size_t i = 0; i < COUNT(holders); i++)
        put_block(&holders[i][7]);
    collect_and_overwrite();
    for (size_t i = 0; i < COUNT(holders); i++)
        CHECK(holds_pattern(holders[i][7]));
}
