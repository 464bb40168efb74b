/* Replies are built in buffers that grow by copying into a new one, half as large again. */
#include "shape.h"

enum { REPLIES = 300 };

static size_t build_reply(size_t length) {
    size_t used = KIB;
    unsigned char *reply = filled_buffer(used, length);
    while (used < length) {
        size_t added = used / 2;
        reply = memcpy(allocate_bytes(used + added), reply, used);
        memset(reply + used, (unsigned char)added, added);
        used += added;
    }
    return reply[0] + reply[length - 1];
}

int main(void) {
    START_ALLOCATOR();
    uint64_t sum = 0;
    for (size_t i = 0; i < REPLIES; i++)
        sum += build_reply(KIB + random_below(16 * MIB));
    finish(sum);
}
