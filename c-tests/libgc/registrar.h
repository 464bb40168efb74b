/* Registering a finalizer without leaving the object's address on the stack. */
#include "test.h"

typedef void registrar(void *, GC_finalization_proc, void *, GC_finalization_proc *, void **);

/* i686 passes arguments on the stack. This puts them deep enough for the next scrub to reach. */
#define DEEPEN_FRAME() KEEP(__builtin_alloca(256))

static NOINLINE void finalize_with(registrar *enrol, volatile void *slot, GC_finalization_proc finalizer) {
    DEEPEN_FRAME();
    enrol(*(void *volatile *)slot, finalizer, NULL, NULL, NULL);
}
