/* A library with a global, and a thread-local variable in the static block. */
static void *global;
static __thread void *fixed __attribute__((tls_model("initial-exec")));

void **global_slot(void) {
    return &global;
}

void **static_slot(void) {
    return &fixed;
}
