/* The first long bitmap makes a table, which must not happen behind a collection's back. */
#define GC_THREADS
#include "test.h"

#include <gc_typed.h>

static void *make_long_descriptor(void *unused) {
    GC_word bitmap[8] = {5, 5, 5, 5, 5, 5, 5, 5};
    reach_stage(1);
    await_stage(2);
    GC_make_descriptor(bitmap, 256);
    return unused;
}

/* The table is at least 256 KiB. A thread stopped while mapping it would hang the collection. */
//@ modes = ["plain"]
TEST(the_table_of_long_bitmaps_waits_for_the_lock) {
    GC_INIT();
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, make_long_descriptor, NULL), 0);
    await_stage(1);
    process_status("VmSize");
    size_t before = process_status("VmSize");
    GC_alloc_lock();
    reach_stage(2);
    usleep(10000);
    CHECK_LT(process_status("VmSize"), before + 256);
    GC_alloc_unlock();
    CHECK_EQ(pthread_join(thread, NULL), 0);
}
