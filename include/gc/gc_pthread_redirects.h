#include "../gc_pthread_redirects.h"
