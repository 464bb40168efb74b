/* The heap on gc.h. It describes nothing: `vm` is static data, and every word may be a pointer. */
#include "vm.h"

#include <gc.h>
#include <gc_mark.h>

void heap_start(void) {
    /* On i686 a boxed address has a word to itself, and this mask is all ones. */
    GC_set_pointer_mask((GC_word)~TAG_BITS);
    GC_INIT();
}

void *heap_allocate(Kind kind, size_t size) {
    if (kind != STRING && kind != CODE)
        return GC_MALLOC(size);
    void *object = GC_MALLOC_ATOMIC(size);
    return object ? memset(object, 0, size) : NULL;
}

void heap_weaken(String **slot) {
    if (GC_general_register_disappearing_link((void **)slot, *slot) != GC_SUCCESS)
        fail("out of memory");
}

void heap_move_weak(String **from, String **to) {
    if (GC_move_disappearing_link((void **)from, (void **)to) != GC_SUCCESS)
        fail("a string's weak link is missing");
}
