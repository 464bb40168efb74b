/* The table of interned strings. It lies in malloc's memory, so it keeps none of them alive. */
#include "vm.h"

#include <stdlib.h>

/* A slot that was never used has no hash. One whose string has died keeps its hash, and searches pass over it. */
typedef struct {
    String *string;
    uint32_t hash;
} Slot;

static Slot *slots;
static size_t capacity, used;

/* FNV-1a, but never zero. */
static uint32_t hash_text(const char *text, size_t length) {
    uint32_t hash = 2166136261u;
    for (size_t i = 0; i < length; i++)
        hash = (hash ^ (uint8_t)text[i]) * 16777619u;
    return hash ? hash : 1;
}

static String *find(const char *text, size_t length, uint32_t hash) {
    for (size_t i = hash; capacity > 0 && slots[i & (capacity - 1)].hash; i++) {
        Slot slot = slots[i & (capacity - 1)];
        if (slot.hash == hash && slot.string && slot.string->head.count == length &&
            memcmp(slot.string->text, text, length) == 0)
            return slot.string;
    }
    return NULL;
}

static Slot *occupy(String *string, uint32_t hash) {
    size_t i = hash & (capacity - 1);
    while (slots[i].string)
        i = (i + 1) & (capacity - 1);
    used += slots[i].hash == 0;
    slots[i] = (Slot){string, hash};
    return &slots[i];
}

/* Moves the living to a table that they fill by a quarter at most. */
static void rebuild(void) {
    Slot *old = slots;
    size_t old_capacity = capacity, living = 0;
    for (size_t i = 0; i < old_capacity; i++)
        living += old[i].string != NULL;
    for (capacity = 256; capacity < 4 * living;)
        capacity *= 2;
    slots = calloc(capacity, sizeof *slots);
    if (!slots)
        fail("out of memory");
    used = 0;
    for (size_t i = 0; i < old_capacity; i++)
        if (old[i].string)
            heap_move_weak(&old[i].string, &occupy(old[i].string, old[i].hash)->string);
    free(old);
}

String *intern(const char *text, size_t length) {
    uint32_t hash = hash_text(text, length);
    String *string = find(text, length, hash);
    if (string)
        return string;
    /* This may sweep the table, so the slot is chosen afterwards. */
    string = new_object(STRING, sizeof *string + length + 1, (uint32_t)length);
    memcpy(string->text, text, length);
    if (2 * used >= capacity)
        rebuild();
    heap_weaken(&occupy(string, hash)->string);
    return string;
}

void sweep_strings(bool (*is_live)(const void *object)) {
    for (size_t i = 0; i < capacity; i++)
        if (slots[i].string && !is_live(slots[i].string))
            slots[i].string = NULL;
}
