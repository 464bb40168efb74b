#include "../gc_inline.h"
