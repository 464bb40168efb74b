/* Telling whether an object lived through a collection, without holding a pointer to it.
 *
 * Two signs must agree: a weak link, and the object's contents after free memory has been overwritten.
 * Addresses are handled only in NOINLINE functions, whose frames are scrubbed afterwards. */
#include "test.h"

/* Words made of these bytes are no heap address on either target. */
enum { PATTERN = 0x01, JUNK = 0x02 };

struct witness {
    uintptr_t link; /* hidden; the collector clears it when the object dies */
    uintptr_t address;
    size_t size;
    uint32_t digest;
};

static witness witnesses[4096];
static size_t witness_count;

/* Kept to 24 bits, so that it does not pass for a pointer. */
static uint32_t digest_of(const uint8_t *bytes, size_t size) {
    uint32_t digest = 0;
    for (size_t i = 0; i < size; i++)
        digest = digest * 33 + bytes[i];
    return digest & 0xffffff;
}

static NOINLINE witness *start_watching(void **slot, size_t size) {
    size_t index = __atomic_fetch_add(&witness_count, 1, __ATOMIC_RELAXED);
    CHECK_LT(index, COUNT(witnesses));
    witness *object = &witnesses[index];
    object->link = object->address = hide(*slot);
    object->size = size;
    object->digest = digest_of(*slot, size);
    CHECK_EQ(GC_general_register_disappearing_link((void **)&object->link, *slot), 0);
    return object;
}

static NOINLINE witness *allocate_into(void **slot, size_t size, size_t offset) {
    void *memory = GC_malloc(size);
    CHECK(memory != NULL);
    memset(memory, PATTERN, size);
    *slot = (char *)memory + offset;
    return start_watching(&memory, size);
}

witness *plant_inside(void *slot, size_t size, size_t offset) {
    witness *object = allocate_into(slot, size, offset);
    scrub();
    return object;
}

witness *plant(void *slot, size_t size) {
    return plant_inside(slot, size, 0);
}

witness *watch(void *slot, size_t size) {
    witness *object = start_watching(slot, size);
    scrub();
    return object;
}

void *address_of(const witness *object) {
    return reveal(object->address);
}

uintptr_t hidden_address_of(const witness *object) {
    return object->address;
}

void churn(size_t bytes, size_t size) {
    for (size_t done = 0; done < bytes; done += size) {
        void *memory = GC_malloc(size);
        CHECK(memory != NULL);
        memset(memory, JUNK, size);
    }
}

static NOINLINE bool is_unchanged(const witness *object) {
    return digest_of(address_of(object), object->size) == object->digest;
}

bool is_intact(const witness *object) {
    bool intact = object->link != 0 && is_unchanged(object);
    scrub();
    return intact;
}

bool survives(const witness *object) {
    collect();
    /* One collection is the test. GC_STRESS would add one for each piece of junk. */
    GC_disable();
    churn(object->size < KB ? 256 * object->size : 4 * object->size, object->size);
    GC_enable();
    return is_intact(object);
}

static void *report_survival(void *object) {
    return survives(object) ? object : NULL;
}

bool survives_elsewhere(const witness *object) {
    return join_foreign_thread(start_foreign_thread(report_survival, (void *)object)) != NULL;
}

bool has_died(const witness *object) {
    return object->link == 0;
}

void check_keeps_alive(const char *file, int line, void *slot) {
    witness *object = plant(slot, 48);
    if (!survives(object))
        fail_case(file, line, "the object was freed while the slot pointed to it");
    *(void *volatile *)slot = NULL;
    if (!is_reclaimed(object))
        fail_case(file, line, "the object outlived its only pointer");
}
