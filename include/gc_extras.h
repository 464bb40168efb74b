/* What libgc exports but declares in no public header. Programs that use these
 * often declare them themselves, so gc.h does not include this file. */
#ifndef GC_EXTRAS_H
#define GC_EXTRAS_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* As printf, to descriptor 1, to descriptor 2, and to the log. They use neither
 * stdio's buffers nor its locks, so a callback that holds the lock may call them. */
void GC_printf(const char *format, ...) GC_ATTRIBUTE(__format__(__printf__, 1, 2));
void GC_err_printf(const char *format, ...) GC_ATTRIBUTE(__format__(__printf__, 1, 2));
void GC_log_printf(const char *format, ...) GC_ATTRIBUTE(__format__(__printf__, 1, 2));

/* Count bytes as allocated, or as freed with GC_free, for a program that hands
 * out memory by itself. They show in the statistics. Bytes that are counted as
 * allocated, and not as freed, bring the next collection nearer. */
void GC_incr_bytes_allocd(size_t bytes);
void GC_incr_bytes_freed(size_t bytes);

/* The variable behind GC_set_abort_func. */
extern GC_abort_func GC_on_abort;

#ifdef __cplusplus
}
#endif

#endif
