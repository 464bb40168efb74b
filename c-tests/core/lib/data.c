/* A library with a pointer in each of its writable sections. */
void *library_data = &library_data;
void *library_bss;

void **library_slot(int initialised) {
    return initialised ? &library_data : &library_bss;
}
