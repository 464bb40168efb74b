/* Small handles own memory from malloc, which only their finalizers free. */
#include "shape.h"

enum { IMAGES = 500000, PIXELS = 8192 };

typedef struct {
    unsigned char *pixels;
} Image;

static void free_pixels(void *object, void *data) {
    (void)data;
    free(((Image *)object)->pixels);
}

int main(void) {
    START_ALLOCATOR();
    uint64_t sum = 0;
    for (size_t i = 0; i < IMAGES; i++) {
        Image *image = allocate(sizeof *image);
        image->pixels = memset(checked(malloc(PIXELS)), (unsigned char)i, PIXELS);
        GC_register_finalizer(image, free_pixels, NULL, NULL, NULL);
        sum += image->pixels[random_below(PIXELS)];
    }
    finish(sum);
}
