/* Large buffers come and go beside scanned entries that store 32-bit hashes. On i686,
 * any such hash may be an address in the heap. */
#include "shape.h"

enum { ENTRIES = 5000, BUFFERS = 3000 };

typedef struct {
    uint32_t hash;
    unsigned char *key;
} Entry;

int main(void) {
    START_ALLOCATOR();
    Entry *entries = allocate(ENTRIES * sizeof *entries);
    for (size_t i = 0; i < ENTRIES; i++)
        entries[i] = (Entry){random_below(UINT32_MAX), filled_buffer(12, i)};

    uint64_t sum = 0;
    for (size_t i = 0; i < BUFFERS; i++) {
        const Entry *entry = &entries[random_below(ENTRIES)];
        sum += filled_buffer(MIB, entry->key[0])[entry->hash % MIB];
    }
    finish(sum);
}
