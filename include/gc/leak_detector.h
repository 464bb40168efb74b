#include "../leak_detector.h"
