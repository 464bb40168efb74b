/* A library whose thread-local block glibc allocates when a thread first uses it. */
static __thread void *slots[4000];
static void *global;

void **thread_slot(void) {
    return &slots[3999];
}

void **global_slot(void) {
    return &global;
}
