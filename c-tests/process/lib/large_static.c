/* A library that takes far more static TLS than glibc sets aside unasked. */
static __thread char room[32768] __attribute__((tls_model("initial-exec")));

char *static_room(void) {
    return room;
}
