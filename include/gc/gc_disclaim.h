#include "../gc_disclaim.h"
