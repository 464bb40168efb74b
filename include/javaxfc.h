/* Finalization at exit. */
#ifndef JAVAXFC_H
#define JAVAXFC_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Runs every registered finalizer, in no order, whether or not its object is
 * reachable, and then any that those register, until none is left. */
void GC_finalize_all(void);

#ifdef __cplusplus
}
#endif

#endif
