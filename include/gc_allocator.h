/* Allocators for the standard containers, from C++11 on.
 *
 *   gc_allocator<T>         Storage that is collected. The container itself
 *                           must lie in scanned memory.
 *   traceable_allocator<T>  Storage that is a root until it is deallocated, for
 *                           a container in memory from malloc or plain new.
 *
 * gc_allocator_ignore_off_page<T> is the same as gc_allocator<T>.
 *
 * When memory is out they throw std::bad_alloc. If exceptions are off, or
 * GC_NEW_ABORTS_ON_OOM is defined, they call GC_abort_on_oom instead. */
#ifndef GC_ALLOCATOR_H
#define GC_ALLOCATOR_H

#include "gc.h"

#include <new>
#include <type_traits>
#include <utility>

#if defined(GC_NEW_ABORTS_ON_OOM) || !defined(__cpp_exceptions)
#define GC_ALLOCATOR_THROW_OR_ABORT() GC_abort_on_oom()
#else
#define GC_ALLOCATOR_THROW_OR_ABORT() throw std::bad_alloc()
#endif

struct GC_true_type {};
struct GC_false_type {};

/* The type of GC_is_ptr_free says whether gc_allocator leaves a T unscanned. */
template <class T> struct GC_type_traits {
    GC_false_type GC_is_ptr_free;
};

/* Declares that a type holds no pointers. Use it outside any namespace. */
#define GC_DECLARE_PTRFREE(type) \
    template <> struct GC_type_traits<type> { \
        GC_true_type GC_is_ptr_free; \
    }

/* Not long long: libgc scans it, and programs may keep pointers there. */
GC_DECLARE_PTRFREE(long double);
GC_DECLARE_PTRFREE(double);
GC_DECLARE_PTRFREE(float);
GC_DECLARE_PTRFREE(long);
GC_DECLARE_PTRFREE(int);
GC_DECLARE_PTRFREE(short);
GC_DECLARE_PTRFREE(char);
GC_DECLARE_PTRFREE(signed char);
GC_DECLARE_PTRFREE(unsigned long);
GC_DECLARE_PTRFREE(unsigned);
GC_DECLARE_PTRFREE(unsigned short);
GC_DECLARE_PTRFREE(unsigned char);

namespace GC_detail {

/* The alignment of every object. */
const size_t usual_alignment = 16;

struct collected {
    template <class T> static void *take(size_t size)
    {
        typedef decltype(GC_type_traits<T>::GC_is_ptr_free) is_pointer_free;
        if (alignof(T) > usual_alignment)
            return GC_memalign(alignof(T), size);
        if (std::is_same<is_pointer_free, GC_true_type>::value)
            return GC_MALLOC_ATOMIC(size);
        return GC_MALLOC(size);
    }
};

struct rooted {
    template <class T> static void *take(size_t size)
    {
        if (alignof(T) <= usual_alignment)
            return GC_MALLOC_UNCOLLECTABLE(size);
        char *start = static_cast<char *>(GC_MALLOC_UNCOLLECTABLE(size + alignof(T)));
        return start ? start + (0 - reinterpret_cast<GC_word>(start)) % alignof(T) : nullptr;
    }
};

/* Everything that the allocators share. Self is the one that derives from it. */
template <class T, template <class> class Self, class Storage> class allocator {
public:
    using value_type = T;
    using pointer = T *;
    using const_pointer = const T *;
    using reference = typename std::add_lvalue_reference<T>::type;
    using const_reference = typename std::add_lvalue_reference<const T>::type;
    using size_type = size_t;
    using difference_type = ptrdiff_t;

    template <class U> struct rebind {
        using other = Self<U>;
    };

    T *allocate(size_t count, const void * /* hint */ = nullptr)
    {
        /* A count whose size would wrap around fails as any other that is too large. */
        bool fits = count <= (~size_t(0) - alignof(T)) / sizeof(T);
        void *storage = fits ? Storage::template take<T>(count * sizeof(T)) : nullptr;
        if (!storage)
            GC_ALLOCATOR_THROW_OR_ABORT();
        return static_cast<T *>(storage);
    }

    void deallocate(T *storage, size_t /* count */) noexcept
    {
        GC_FREE(alignof(T) > usual_alignment ? GC_base(storage) : storage);
    }

    constexpr size_t max_size() const noexcept { return ~size_t(0) / sizeof(T); }

    template <class U> constexpr U *address(U &value) const noexcept
    {
        return __builtin_addressof(value);
    }

    template <class U, class... Arguments> void construct(U *place, Arguments &&...arguments)
    {
        ::new (const_cast<void *>(static_cast<const void *>(place)))
            U(std::forward<Arguments>(arguments)...);
    }

    template <class U> void destroy(U *object) { object->~U(); }
};

/* An allocator has no state, so any one can free what another of its sort has allocated. */
template <class T, class U, template <class> class Self, class Storage>
constexpr bool operator==(const allocator<T, Self, Storage> &,
                          const allocator<U, Self, Storage> &) noexcept
{
    return true;
}

template <class T, class U, template <class> class Self, class Storage>
constexpr bool operator!=(const allocator<T, Self, Storage> &,
                          const allocator<U, Self, Storage> &) noexcept
{
    return false;
}

} /* namespace GC_detail */

/* Classes and not aliases, because programs declare them ahead of this file. */
#define GC_DEFINE_ALLOCATOR(name, storage) \
    template <class T> class name : public GC_detail::allocator<T, name, GC_detail::storage> { \
    public: \
        constexpr name() noexcept {} \
        template <class U> constexpr name(const name<U> &) noexcept {} \
    }

GC_DEFINE_ALLOCATOR(gc_allocator, collected);
GC_DEFINE_ALLOCATOR(gc_allocator_ignore_off_page, collected);
GC_DEFINE_ALLOCATOR(traceable_allocator, rooted);

#undef GC_DEFINE_ALLOCATOR

#endif
