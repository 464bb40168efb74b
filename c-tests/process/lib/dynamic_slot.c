/* A library whose thread-local block glibc allocates when a thread first uses it. */
static __thread void *slots[1000];

void **thread_slot(void) {
    return &slots[999];
}
