/* table [SCALE]: a chained hash table from strings to growing vectors of
 * strings. Each step appends to a random entry's vector or replaces the entry. */
#include "bench.h"

enum { KEYS = 75000, STEPS_PER_KEY = 20, REPLACE_ONE_IN = 8 };
enum { MIN_TEXT = 8, MAX_TEXT = 96 };

typedef struct Entry {
    struct Entry *next;
    char *key;
    char **items;
    size_t length, capacity;
} Entry;

static Entry **buckets;
static size_t bucket_count;

static uint32_t hash(const char *text) {
    uint32_t state = 2166136261u;
    while (*text)
        state = (state ^ (unsigned char)*text++) * 16777619u;
    return state;
}

static void spell_key(char *key, size_t number) {
    for (key = stpcpy(key, "key-"); number > 0; number /= 26)
        *key++ = 'a' + number % 26;
    *key = '\0';
}

static char *random_text(void) {
    size_t length = MIN_TEXT + random_below(MAX_TEXT - MIN_TEXT);
    char *text = memset(allocate_bytes(length + 1), 'a' + random_below(26), length);
    text[length] = '\0';
    return text;
}

/* The link that points to the key's entry, or that ends its chain. */
static Entry **find(const char *key) {
    Entry **link = &buckets[hash(key) % bucket_count];
    while (*link && strcmp((*link)->key, key) != 0)
        link = &(*link)->next;
    return link;
}

static void insert(Entry **link, const char *key) {
    Entry *entry = allocate(sizeof *entry);
    *entry = (Entry){.next = *link, .key = strcpy(allocate_bytes(strlen(key) + 1), key)};
    *link = entry;
}

static void remove_entry(Entry **link) {
    Entry *entry = *link;
    *link = entry->next;
    for (size_t i = 0; i < entry->length; i++)
        release(entry->items[i]);
    release(entry->items);
    release(entry->key);
    release(entry);
}

static void append(Entry *entry, char *item) {
    if (entry->length == entry->capacity) {
        entry->capacity = entry->capacity ? 2 * entry->capacity : 2;
        entry->items = reallocate(entry->items, entry->capacity * sizeof *entry->items);
    }
    entry->items[entry->length++] = item;
}

static uint64_t checksum(void) {
    uint64_t sum = 0;
    for (size_t i = 0; i < bucket_count; i++)
        for (const Entry *entry = buckets[i]; entry; entry = entry->next)
            for (size_t item = 0; item < entry->length; item++)
                sum += strlen(entry->items[item]) * entry->items[item][0];
    return sum;
}

int main(int argc, char **argv) {
    size_t keys = bucket_count = KEYS * argument(argc, argv, 1);
    START_ALLOCATOR();
    buckets = memset(allocate(keys * sizeof *buckets), 0, keys * sizeof *buckets);

    for (size_t step = 0; step < keys * STEPS_PER_KEY; step++) {
        char key[32];
        spell_key(key, random_below(keys));
        Entry **link = find(key);
        if (!*link) {
            insert(link, key);
        } else if (random_below(REPLACE_ONE_IN) == 0) {
            remove_entry(link);
            insert(link, key);
        }
        append(*link, random_text());
    }
    printf("checksum %" PRIu64 "\n", checksum());
}
