#include "../gc_typed.h"
