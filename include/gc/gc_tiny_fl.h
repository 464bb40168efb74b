#include "../gc_tiny_fl.h"
