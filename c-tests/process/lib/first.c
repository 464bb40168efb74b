/* A library that asks to be initialised before all others, as libpthread did before glibc 2.34. */
//@ flags = ["-Wl,-z,initfirst"]

int is_constructed;

__attribute__((constructor)) static void construct(void) {
    is_constructed = 1;
}
