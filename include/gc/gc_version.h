#include "../gc_version.h"
