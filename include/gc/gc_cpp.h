#include "../gc_cpp.h"
