#include "../gc_allocator.h"
