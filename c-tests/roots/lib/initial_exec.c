/* A library whose thread-local variable goes into the spare room of the static block. */
static __thread void *slot __attribute__((tls_model("initial-exec")));

void **thread_slot(void) {
    return &slot;
}
