#include "../javaxfc.h"
