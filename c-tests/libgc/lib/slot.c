/* A pointer in a shared library's data. */
void *library_slot;
