#include "../gc_mark.h"
