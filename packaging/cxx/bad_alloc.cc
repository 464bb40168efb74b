/* libgctba, and part of libgccpp: what libgc's gc_cpp.h calls when memory is out. */
#include <gc_cpp.h>

void GC_throw_bad_alloc()
{
    throw std::bad_alloc();
}
