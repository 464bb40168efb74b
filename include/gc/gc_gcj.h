#include "../gc_gcj.h"
