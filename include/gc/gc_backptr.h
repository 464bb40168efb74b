#include "../gc_backptr.h"
