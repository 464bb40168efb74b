/* Macros that sources written for libgc use in their own declarations. */
#ifndef GC_CONFIG_MACROS_H
#define GC_CONFIG_MACROS_H

/* GC_THREADS, or one of its older spellings, turns on gc_pthread_redirects.h. */
#if !defined(GC_THREADS) && (defined(GC_LINUX_THREADS) || defined(LINUX_THREADS))
#define GC_THREADS
#endif
#if defined(GC_THREADS) && !defined(GC_PTHREADS)
#define GC_PTHREADS
#endif

#ifndef GC_API
#define GC_API extern
#endif
#ifndef GC_CALL
#define GC_CALL
#endif
#ifndef GC_CALLBACK
#define GC_CALLBACK
#endif

#ifdef __GNUC__
#define GC_GNUC_PREREQ(major, minor) \
    (__GNUC__ > (major) || (__GNUC__ == (major) && __GNUC_MINOR__ >= (minor)))
#define GC_ATTRIBUTE(name) __attribute__((name))
#else
#define GC_GNUC_PREREQ(major, minor) 0
#define GC_ATTRIBUTE(name)
#endif

/* Define GC_OOM_FUNC_RETURNS_ALIAS if the out-of-memory handler may return
 * memory that the program can already reach. */
#ifndef GC_ATTR_MALLOC
#ifdef GC_OOM_FUNC_RETURNS_ALIAS
#define GC_ATTR_MALLOC
#else
#define GC_ATTR_MALLOC GC_ATTRIBUTE(__malloc__)
#endif
#endif

#ifndef GC_ATTR_ALLOC_SIZE
#define GC_ATTR_ALLOC_SIZE(argument) GC_ATTRIBUTE(__alloc_size__(argument))
#endif
#ifndef GC_ATTR_NONNULL
#define GC_ATTR_NONNULL(argument) GC_ATTRIBUTE(__nonnull__(argument))
#endif
#ifndef GC_ATTR_DEPRECATED
#define GC_ATTR_DEPRECATED GC_ATTRIBUTE(__deprecated__)
#endif

/* libgc's gc_cpp.h and gc_allocator.h need these two. */
#if defined(__cplusplus) && __cplusplus >= 201103L
#define GC_NOEXCEPT noexcept
#define GC_ATTR_EXPLICIT explicit
#elif defined(__cplusplus)
#define GC_NOEXCEPT throw()
#define GC_ATTR_EXPLICIT
#endif

#endif
