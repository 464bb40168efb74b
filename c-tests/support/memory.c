/* Keeping pointers out of the collector's sight, and patterns to fill memory with. */
#include "test.h"

#include <sys/mman.h>

#define CLEAR(name) "xor %%" name ", %%" name ";"
#define CLEAR_VECTOR(number) "pxor %%xmm" #number ", %%xmm" #number ";"

/* Every register cleared here is one that a call may change. */
NOINLINE void scrub(void) {
    char dead_frames[32 * KB];
    explicit_bzero(dead_frames, sizeof dead_frames);
    __asm__ volatile(CLEAR("eax") CLEAR("ecx") CLEAR("edx") : : : "eax", "ecx", "edx");
    __asm__ volatile(CLEAR_VECTOR(0) CLEAR_VECTOR(1) CLEAR_VECTOR(2) CLEAR_VECTOR(3) : :);
    __asm__ volatile(CLEAR_VECTOR(4) CLEAR_VECTOR(5) CLEAR_VECTOR(6) CLEAR_VECTOR(7) : :);
#ifdef __x86_64__
    __asm__ volatile(CLEAR("rsi") CLEAR("rdi") CLEAR("r8") CLEAR("r9") CLEAR("r10") CLEAR("r11")
                     :
                     :
                     : "rsi", "rdi", "r8", "r9", "r10", "r11");
#endif
}

NOINLINE uintptr_t hide(const void *pointer) {
    return ~(uintptr_t)pointer;
}

NOINLINE void *reveal(uintptr_t hidden) {
    return (void *)~hidden;
}

void *map_pages(size_t size) {
    void *pages = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

bool is_filled(const void *memory, int byte, size_t size) {
    const unsigned char *bytes = memory;
    return size == 0 || (bytes[0] == (unsigned char)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* A 64-bit linear congruential generator, with its weak low bits folded over. */
uint64_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return *state ^ *state >> 33;
}
