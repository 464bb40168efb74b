/* Keeping pointers out of the collector's sight, and patterns to fill memory with. */
#include "test.h"

#include <sys/mman.h>

/* scrub is in assembly, because a C function leaves the padding at the top of its frame as it was.
 * Every register that it clears is one that a call may change. */
#ifdef __x86_64__
#define CLEAR_STACK "sub $32768, %rsp; mov %rsp, %rdi; rep stosb; add $32768, %rsp;"
#define SCRATCH_REGISTERS "rdx, rsi, rdi, r8, r9, r10, r11"
#define VECTOR_REGISTERS "0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15"
#else
#define CLEAR_STACK "mov %edi, %edx; sub $32768, %esp; mov %esp, %edi; rep stosb; add $32768, %esp; mov %edx, %edi;"
#define SCRATCH_REGISTERS "edx"
#define VECTOR_REGISTERS "0, 1, 2, 3, 4, 5, 6, 7"
#endif

__asm__(".pushsection .text; .globl scrub; .type scrub, @function; scrub:"
        "xor %eax, %eax; mov $32768, %ecx;" CLEAR_STACK "\n"
        ".irp name, " SCRATCH_REGISTERS "\n xor %\\name, %\\name\n .endr\n"
        ".irp number, " VECTOR_REGISTERS "\n pxor %xmm\\number, %xmm\\number\n .endr\n"
        "ret; .popsection");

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
