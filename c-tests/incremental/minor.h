/* Waiting for minor collections, in a case whose GC_LOG=summary goes to the file "log". */
#ifndef MINOR_H
#define MINOR_H

#include "test.h"

#include <sys/prctl.h>

static inline size_t minors(void) {
    return count_matches(read_text("log"), "(minor)");
}

static inline void await_collection(void) {
    scrub();
    for (GC_word before = GC_get_gc_no(); GC_get_gc_no() == before;)
        churn(64 * KB, 64);
    /* A concurrent collection is logged once it is swept. */
    while (GC_is_incremental_mode() && GC_collect_a_little())
        continue;
}

static inline bool next_is_minor(void) {
    size_t before = minors();
    await_collection();
    return minors() > before;
}

static inline void tracks_writes(void) {
    GC_enable_incremental();
    CHECK(GC_is_incremental_mode());
}

static inline void require_minors(void) {
    if (prctl(PR_GET_SECCOMP) > 0)
        SKIP("a seccomp filter is in place");
    capture_stderr();
    int status = in_child(tracks_writes);
    captured_stderr();
    if (status != 0)
        SKIP("the kernel does not track written pages: that needs Linux 6.7 and userfaultfd");
}

#endif
