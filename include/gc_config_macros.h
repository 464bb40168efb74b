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

/* What gc_pthread_redirects.h wraps, and how it declares it. */
#ifdef GC_PTHREADS
#ifndef GC_LINUX_THREADS
#define GC_LINUX_THREADS
#endif
#ifndef GC_HAVE_PTHREAD_EXIT
#define GC_HAVE_PTHREAD_EXIT
#define GC_PTHREAD_EXIT_ATTRIBUTE GC_ATTRIBUTE(__noreturn__)
#endif
#ifndef GC_PTHREAD_CREATE_CONST
#define GC_PTHREAD_CREATE_CONST const
#endif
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
#ifndef GC_ATTR_CALLOC_SIZE
#define GC_ATTR_CALLOC_SIZE(count, size) GC_ATTRIBUTE(__alloc_size__(count, size))
#endif
#ifndef GC_ATTR_CONST
#define GC_ATTR_CONST GC_ATTRIBUTE(__const__)
#endif
#ifndef GC_ATTR_NONNULL
#define GC_ATTR_NONNULL(argument) GC_ATTRIBUTE(__nonnull__(argument))
#endif
#ifndef GC_ATTR_DEPRECATED
#define GC_ATTR_DEPRECATED GC_ATTRIBUTE(__deprecated__)
#endif

/* Where the present function will return to, as a GC_word. */
#ifndef GC_RETURN_ADDR
#ifdef __GNUC__
#define GC_RETURN_ADDR ((GC_word)__builtin_return_address(0))
#else
#define GC_RETURN_ADDR 0
#endif
#endif

/* Keywords that older C++ lacks. libgc's own C++ headers need these. */
#if defined(__cplusplus) && !defined(GC_CONSTEXPR)
#if __cplusplus >= 202002L
#define GC_CONSTEXPR constexpr
#else
#define GC_CONSTEXPR
#endif
#endif
#if defined(__cplusplus) && __cplusplus >= 201103L
#define GC_NOEXCEPT noexcept
#define GC_ATTR_EXPLICIT explicit
#elif defined(__cplusplus)
#define GC_NOEXCEPT throw()
#define GC_ATTR_EXPLICIT
#endif

#endif
