/* Finalization for a whole kind of objects, with no registration for each.
 *
 * The callbacks run on the thread that collects, with the lock held and the
 * other threads running, before its GC_gcollect returns. They come after any
 * finalizer that could reach the object. None runs for an object that is given
 * to GC_free, or while GC_find_leak is on. */
#ifndef GC_DISCLAIM_H
#define GC_DISCLAIM_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Hears that an object is unreachable. Returns 0 to let it go: it is then
 * zeroed, and the next collection frees it. Returns nonzero to keep it, and to
 * be asked again by the next collection that finds it unreachable. Meanwhile
 * GC_is_marked gives 0 for it. */
typedef int (*GC_disclaim_proc)(void *object);

/* Sets the procedure of a kind from gc_mark.h; NULL removes it. If
 * keeps_contents is nonzero, whatever an object of the kind points to stays
 * alive until the object has been let go. A chain of them then goes one object
 * in each collection, and a cycle never. Aborts if there is no such kind. */
void GC_register_disclaim_proc(int kind, GC_disclaim_proc procedure, int keeps_contents);

/* A finalizer that many objects can share. It is called as proc(object, cd). */
struct GC_finalizer_closure {
    GC_finalization_proc proc;
    void *cd;
};

/* Makes the kind that GC_finalized_malloc uses. Optional. */
void GC_init_finalized_malloc(void);

/* As GC_malloc, and calls the closure once when the object is unreachable. What
 * the object points to is still alive then, and so is a closure in the heap.
 * The closure must not keep the object. The result lies one word past its
 * GC_base, and is aligned only to a word. To free it, give GC_free that base. */
void *GC_finalized_malloc(size_t size, const struct GC_finalizer_closure *closure) GC_ATTR_MALLOC;

#ifdef __cplusplus
}
#endif

#endif
