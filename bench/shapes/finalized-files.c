/* Files are opened and dropped, and only finalizers close them. The usual limit of
 * 1,024 descriptors applies. */
#include "shape.h"

#include <fcntl.h>
#include <sys/resource.h>

enum { FILES = 200000, BUFFER = 1024, MOST_OPEN = 1024 };

typedef struct {
    int descriptor;
    unsigned char *buffer;
} File;

static void close_file(void *object, void *data) {
    (void)data;
    close(((File *)object)->descriptor);
}

int main(void) {
    START_ALLOCATOR();
    require(setrlimit(RLIMIT_NOFILE, &(struct rlimit){MOST_OPEN, MOST_OPEN}) == 0, "cannot limit the open files");
    uint64_t sum = 0;
    for (size_t i = 0; i < FILES; i++) {
        File *file = allocate(sizeof *file);
        *file = (File){open("/dev/zero", O_RDONLY), allocate_bytes(BUFFER)};
        require(file->descriptor >= 0, "too many open files");
        GC_register_finalizer(file, close_file, NULL, NULL, NULL);
        sum += read(file->descriptor, file->buffer, BUFFER);
    }
    finish(sum);
}
