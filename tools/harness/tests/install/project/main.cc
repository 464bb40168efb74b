/* Stands for a program that relies on libgccpp. */
#include <gc/gc_cpp.h>

#include <cstdio>
#include <cstring>

int main() {
    GC_INIT();
    char *volatile text = new char[16];
    int *volatile number = new (std::nothrow) int;
    if (!GC_base(text) || !GC_base(number))
        return 1;
    GC_word hidden = GC_HIDE_POINTER(std::strcpy(text, "collected"));
    text = nullptr;
    GC_gcollect();
    delete number;
    try {
        GC_throw_bad_alloc();
    } catch (const std::bad_alloc &) {
        std::puts(static_cast<char *>(GC_REVEAL_POINTER(hidden)));
    }
    delete[] static_cast<char *>(GC_REVEAL_POINTER(hidden));
}
