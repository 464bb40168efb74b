/* Collected objects in C++, from C++11 on.
 *
 *   struct node : gc { ... };
 *   new node                    collected, because of its base class
 *   new (UseGC) int *[10]       collected, whatever its type
 *   new (PointerFreeGC) int[10] collected, and not scanned
 *   new (NoGC) node             a root, which lives until it is deleted
 *
 * The collector runs no destructor, except for a class that derives from
 * gc_cleanup. delete frees an object of a class derived from gc at once. Free
 * any other with GC_FREE. Objects are aligned to 16 bytes and no more.
 *
 * Plain new gives memory that is not scanned. Link with -lgccpp to have it give
 * roots instead; delete then works on every object.
 *
 * When memory is out, new throws std::bad_alloc. If exceptions are off, or
 * GC_NEW_ABORTS_ON_OOM is defined, it calls GC_abort_on_oom instead.
 *
 * Define GC_NAMESPACE to put the names in the namespace boehmgc,
 * GC_NAME_CONFLICT to do without the name GC, GC_ATOMIC_UNCOLLECTABLE to get
 * PointerFreeNoGC, and GC_NO_FINALIZATION to have no clean-up run. */
#ifndef GC_CPP_H
#define GC_CPP_H

#include "gc.h"

#include <new>

/* Throws std::bad_alloc. It is in libgccpp and libgctba, for code that was
 * compiled with libgc's headers. This file does not need it. */
void GC_throw_bad_alloc();

#if defined(GC_NEW_ABORTS_ON_OOM) || !defined(__cpp_exceptions)
#define GC_OP_NEW_OOM_CHECK(object) ((object) ? (void)0 : GC_abort_on_oom())
#else
#define GC_OP_NEW_OOM_CHECK(object) ((object) ? (void)0 : throw std::bad_alloc())
#endif

/* Programs test these before they declare operators of their own. */
#define GC_PLACEMENT_DELETE
#if !defined(GC_OPERATOR_NEW_ARRAY) && !defined(GC_NO_OPERATOR_NEW_ARRAY)
#define GC_OPERATOR_NEW_ARRAY
#endif
#define GC_DECL_NEW_THROW
#define GC_cdecl

#ifdef GC_NAMESPACE
#define GC_NS_QUALIFY(name) boehmgc::name
namespace boehmgc {
#else
#define GC_NS_QUALIFY(name) name
#endif

enum GCPlacement {
    UseGC = 0,
    NoGC = 1,
    PointerFreeGC = 2,
#ifdef GC_ATOMIC_UNCOLLECTABLE
    PointerFreeNoGC = 3, /* lives until it is deleted, and is not scanned */
#endif
#ifndef GC_NAME_CONFLICT
    GC = UseGC,
#endif
};

/* Runs once when a collected object is found dead. */
extern "C" typedef void (*GCCleanUpFunc)(void *object, void *data);

inline void *GC_place(size_t size, GCPlacement placement)
{
    void *object = placement == UseGC           ? GC_MALLOC(size)
                   : placement == NoGC          ? GC_MALLOC_UNCOLLECTABLE(size)
                   : placement == PointerFreeGC ? GC_MALLOC_ATOMIC(size)
                                                : GC_MALLOC_ATOMIC_UNCOLLECTABLE(size);
    GC_OP_NEW_OOM_CHECK(object);
    return object;
}

/* The base of classes whose objects are collected. */
class gc {
public:
    void *operator new(size_t size) { return GC_place(size, UseGC); }
    void *operator new[](size_t size) { return GC_place(size, UseGC); }
    void operator delete(void *object) noexcept { GC_FREE(object); }
    void operator delete[](void *object) noexcept { GC_FREE(object); }

    /* A delete with further arguments runs when a constructor throws. */
    void *operator new(size_t size, GCPlacement placement) { return GC_place(size, placement); }
    void *operator new[](size_t size, GCPlacement placement) { return GC_place(size, placement); }
    void operator delete(void *object, GCPlacement) noexcept { GC_FREE(object); }
    void operator delete[](void *object, GCPlacement) noexcept { GC_FREE(object); }

    /* The operators above would hide the standard ones that construct in place. */
    void *operator new(size_t, void *place) noexcept { return place; }
    void *operator new[](size_t, void *place) noexcept { return place; }
    void operator delete(void *, void *) noexcept {}
    void operator delete[](void *, void *) noexcept {}
};

/* The base of classes whose destructor runs when the object is found dead.
 *
 * An object's pointers to itself do not count. If one such object points to
 * another, the first is destroyed first; a cycle of them is never destroyed. A
 * heap object has one clean-up, so of an array only the first element is
 * destroyed. A copy constructor must name gc_cleanup() to get one. */
class gc_cleanup : virtual public gc {
public:
    gc_cleanup()
    {
        char *start = heap_object();
        if (!start)
            return;
        GC_finalization_proc earlier = nullptr;
        void *earlier_data = nullptr;
        /* An offset, since a pointer in a finalizer's data would keep the object alive. */
        void *offset = reinterpret_cast<void *>(reinterpret_cast<char *>(this) - start);
        GC_register_finalizer_ignore_self(start, destroy_at, offset, &earlier, &earlier_data);
        if (earlier)
            GC_register_finalizer_ignore_self(start, earlier, earlier_data, nullptr, nullptr);
    }

    virtual ~gc_cleanup()
    {
        if (char *start = heap_object())
            GC_register_finalizer_ignore_self(start, nullptr, nullptr, nullptr, nullptr);
    }

private:
    /* The object that this lies in, if it is to have a clean-up. */
    char *heap_object()
    {
#ifdef GC_NO_FINALIZATION
        return nullptr;
#else
        return static_cast<char *>(GC_base(this));
#endif
    }

    static void destroy_at(void *start, void *offset)
    {
        void *part = static_cast<char *>(start) + reinterpret_cast<GC_word>(offset);
        static_cast<gc_cleanup *>(part)->~gc_cleanup();
    }
};

#ifdef GC_NAMESPACE
}
#endif

/* Places an object of any type. With UseGC, clean_up(object, data) runs when it
 * is found dead, in place of the destructor of a gc_cleanup. For a class derived
 * from gc, write ::new (UseGC, clean_up) T. */
inline void *operator new(size_t size, GC_NS_QUALIFY(GCPlacement) placement,
                          GC_NS_QUALIFY(GCCleanUpFunc) clean_up = nullptr, void *data = nullptr)
{
    void *object = GC_NS_QUALIFY(GC_place)(size, placement);
#ifdef GC_NO_FINALIZATION
    clean_up = nullptr;
#endif
    if (clean_up && placement == GC_NS_QUALIFY(UseGC))
        GC_register_finalizer_ignore_self(object, clean_up, data, nullptr, nullptr);
    return object;
}

inline void *operator new[](size_t size, GC_NS_QUALIFY(GCPlacement) placement,
                            GC_NS_QUALIFY(GCCleanUpFunc) clean_up = nullptr, void *data = nullptr)
{
    return operator new(size, placement, clean_up, data);
}

inline void operator delete(void *object, GC_NS_QUALIFY(GCPlacement), GC_NS_QUALIFY(GCCleanUpFunc),
                            void *) noexcept
{
    GC_FREE(object);
}

inline void operator delete[](void *object, GC_NS_QUALIFY(GCPlacement),
                              GC_NS_QUALIFY(GCCleanUpFunc), void *) noexcept
{
    GC_FREE(object);
}

#endif
