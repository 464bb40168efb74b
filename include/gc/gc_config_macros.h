#include "../gc_config_macros.h"
