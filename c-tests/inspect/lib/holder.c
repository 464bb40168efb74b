/* A library with a static variable and a thread-local one, neither exported. */
static void *held_by_library;
static __thread void *held_by_library_for_thread;

void **library_slot(void) {
    return &held_by_library;
}

void **library_thread_slot(void) {
    return &held_by_library_for_thread;
}
