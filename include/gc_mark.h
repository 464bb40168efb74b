/* Object kinds, mark procedures and root hooks, for language runtimes that were
 * written for libgc. New code will find the types of gleaner.h simpler. */
#ifndef GC_MARK_H
#define GC_MARK_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Descriptors ----
 *
 * A descriptor is a word that says where an object's pointers are. Its low two
 * bits choose how the rest is read. */

#define GC_DS_TAG_BITS 2
#define GC_DS_TAGS 3

/* The descriptor is the number of leading bytes to scan. */
#define GC_DS_LENGTH 0

/* A bit for each word, the highest for the first. 1: may be a pointer. */
#define GC_DS_BITMAP 1

/* A mark procedure finds them. Build the descriptor with GC_MAKE_PROC. */
#define GC_DS_PROC 2

/* Each object has its own descriptor. Let n be this one without its tag, taken
 * as signed. If n >= 0, it lies n bytes into the object. Otherwise the object's
 * first word points to a type (or is NULL, and nothing is scanned), and it lies
 * -n - GC_INDIR_PER_OBJ_BIAS bytes into that type. */
#define GC_DS_PER_OBJECT 3
#define GC_INDIR_PER_OBJ_BIAS 0x10

/* ---- Mark procedures ---- */

/* Pointers to this are tokens to pass along. Do not read or write through them.
 * A program that defines the structure itself says so with either macro. */
#if defined(GC_BUILD) || defined(NOT_GCBUILD)
struct GC_ms_entry;
#else
struct GC_ms_entry {
    void *opaque;
};
#endif

/* Reports each pointer in an object with top = GC_MARK_AND_PUSH(...), and
 * returns the last top. It runs on the collecting thread, with the lock held
 * and the world stopped. It may be given an object that the program has not
 * initialised: all zero but for a list link in word 0. */
typedef struct GC_ms_entry *(*GC_mark_proc)(GC_word *object, struct GC_ms_entry *top,
                                            struct GC_ms_entry *limit, GC_word environment);

#define GC_LOG_MAX_MARK_PROCS 6
#define GC_MAX_MARK_PROCS 64
#define GC_RESERVED_MARK_PROCS 8

/* The reserved index that is customary for GC_init_gcj_malloc. */
#define GC_GCJ_RESERVED_MARK_PROC_INDEX 0

/* The work that libgc advises for one call. Gleaner sets no bound. */
#define GC_PROC_BYTES 100

/* Registers a procedure for good, and returns its index. Aborts when the indices
 * under GC_MAX_MARK_PROCS run out. The _inner form is for the lock's holder. */
unsigned GC_new_proc(GC_mark_proc procedure);
unsigned GC_new_proc_inner(GC_mark_proc procedure);

/* The descriptor that calls that procedure with this environment. */
#define GC_MAKE_PROC(index, environment) \
    (GC_DS_PROC | (index) << GC_DS_TAG_BITS | \
     (environment) << (GC_DS_TAG_BITS + GC_LOG_MAX_MARK_PROCS))

/* In a mark procedure: keeps what pointer points to, and returns the new top.
 * Any value is safe. source, where the pointer was found, may be NULL. */
struct GC_ms_entry *GC_mark_and_push(void *pointer, struct GC_ms_entry *top,
                                     struct GC_ms_entry *limit, void **source);

/* For programs that keep tags in a pointer's high bits: each word that is
 * scanned conservatively also counts as (word & mask) << shift. Set them before
 * the first such word is stored. The defaults, all ones and 0, cost nothing.
 * A shift of a whole word or more is reported and ignored. */
void GC_set_pointer_mask(GC_word mask);
GC_word GC_get_pointer_mask(void);
void GC_set_pointer_shift(unsigned shift);
unsigned GC_get_pointer_shift(void);

/* Every object lies between these two. */
extern void *GC_least_plausible_heap_addr;
extern void *GC_greatest_plausible_heap_addr;

/* GC_mark_and_push, without the call for a value outside those bounds. */
#define GC_MARK_AND_PUSH(pointer, top, limit, source) \
    ((GC_word)(pointer) < (GC_word)GC_least_plausible_heap_addr || \
             (GC_word)(pointer) > (GC_word)GC_greatest_plausible_heap_addr \
         ? (top) \
         : GC_mark_and_push(pointer, top, limit, source))

/* ---- Kinds ----
 *
 * Kind 0 is atomic, 1 normal, 2 uncollectable, and 3 atomic and uncollectable.
 * Each _inner form is for a caller that holds the lock. */

/* A value for GC_new_kind's first argument. */
void **GC_new_free_list(void);
void **GC_new_free_list_inner(void);

/* Returns a new kind, whose objects have this descriptor, plus their size in
 * bytes if add_size is 1. They start zeroed, whatever clear says. Aborts when
 * the kinds run out. */
unsigned GC_new_kind(void **free_list, GC_word descriptor, int add_size, int clear);
unsigned GC_new_kind_inner(void **free_list, GC_word descriptor, int add_size, int clear);

/* As GC_malloc, for an object of that kind. Aborts if there is no such kind. */
void *GC_generic_malloc(size_t size, int kind) GC_ATTR_MALLOC;
void *GC_generic_malloc_ignore_off_page(size_t size, int kind) GC_ATTR_MALLOC;

/* The same, for kind 2 or 3. */
void *GC_generic_malloc_uncollectable(size_t size, int kind) GC_ATTR_MALLOC;

/* The same, for the kind of any object that is not from gc_typed.h. */
void *GC_generic_or_special_malloc(size_t size, int kind) GC_ATTR_MALLOC;
void *GC_debug_generic_or_special_malloc(size_t size, int kind, const char *file,
                                         int line) GC_ATTR_MALLOC;
#define GC_GENERIC_OR_SPECIAL_MALLOC(size, kind) GC_generic_or_special_malloc(size, kind)

/* Returns an object's kind, and stores its GC_size unless size is NULL.
 * -1 and 0 outside the heap. */
int GC_get_kind_and_size(const void *object, size_t *size);

/* Writes a name for the object's type: a string that fits GC_TYPE_DESCR_LEN. */
typedef void (*GC_describe_type_fn)(void *object, char *name);
#define GC_TYPE_DESCR_LEN 40

/* No effect: reports name a kind by its number. */
void GC_register_describe_type_fn(int kind, GC_describe_type_fn describe);

/* Always 0: GC_debug_malloc adds no header. */
extern size_t GC_debug_header_size;
size_t GC_get_debug_header_size(void);
#define GC_USR_PTR_FROM_BASE(base) ((void *)((char *)(base) + GC_get_debug_header_size()))

/* ---- Hooks ---- */

/* Runs as each full collection begins, with the lock held. Default NULL. */
typedef void (*GC_start_callback_proc)(void);
void GC_set_start_callback(GC_start_callback_proc callback);
GC_start_callback_proc GC_get_start_callback(void);

/* Reports further roots in each collection, with the lock held and the world
 * stopped. A hook should call the one that it replaced. */
typedef void (*GC_push_other_roots_proc)(void);
extern GC_push_other_roots_proc GC_push_other_roots;
void GC_set_push_other_roots(GC_push_other_roots_proc hook);
GC_push_other_roots_proc GC_get_push_other_roots(void);

/* In that hook or a mark procedure: scans from start up to end. The range must
 * not change until marking is over. all is taken to be 1. Anywhere else these
 * are reported and ignored. */
void GC_push_all(void *start, void *end);
void GC_push_conditional(void *start, void *end, int all);

/* The same, but reads the range before it returns, and as a stack: interior
 * pointers always count. */
void GC_push_all_eager(void *start, void *end);

/* Not needed: the collector always keeps its own tables. */
void GC_push_finalizer_structures(void);

/* Nonzero if address lies in a shared library's scanned data. */
int GC_is_tmp_root(void *address);

/* Zeroes some of the dead stack beyond the caller's frame. Returns result. */
void *GC_clear_stack(void *result);

/* ---- Marks ----
 *
 * Hold the lock for these, and pass the start of an object. */

/* 1 if the collection under way, or else the last one, reached the object. */
int GC_is_marked(const void *object);

/* Change an object's mark. Setting it does not scan the object. Outside a
 * callback of marking these decide no object's fate: at most they change what
 * GC_is_marked says, and during an incremental collection they do nothing. */
void GC_set_mark_bit(const void *object);
void GC_clear_mark_bit(const void *object);

/* Calls visit on each marked object, with its GC_size. */
typedef void (*GC_reachable_object_proc)(void *object, size_t size, void *data);
void GC_enumerate_reachable_objects_inner(GC_reachable_object_proc visit, void *data);

#ifdef __cplusplus
}
#endif

#endif
