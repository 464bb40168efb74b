/* The GC_printf family, since stable Rust cannot define a variadic function. See printf.rs. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>

/* The same numbers as in printf.rs. */
enum stream { LOG, OUTPUT, ERRORS };

__attribute__((visibility("hidden"))) void gleaner_write_text(enum stream, const char *text, size_t length);

/* Formats on the stack, or for a long text in a mapping, because a stopped thread may hold malloc's lock. */
static void print(enum stream stream, const char *format, va_list arguments)
{
    int saved_errno = errno;
    char start[1024];
    va_list again;
    va_copy(again, arguments);
    int length = vsnprintf(start, sizeof start, format, arguments);
    if (length >= (int)sizeof start) {
        size_t size = (size_t)length + 1;
        char *whole = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (whole == MAP_FAILED) {
            gleaner_write_text(stream, start, sizeof start - 1);
        } else {
            vsnprintf(whole, size, format, again);
            gleaner_write_text(stream, whole, size - 1);
            munmap(whole, size);
        }
    } else if (length > 0) {
        gleaner_write_text(stream, start, (size_t)length);
    }
    va_end(again);
    errno = saved_errno;
}

#define DEFINE_PRINTF(name, stream) \
    __attribute__((visibility("hidden"))) void name(const char *format, ...) \
    { \
        va_list arguments; \
        va_start(arguments, format); \
        print(stream, format, arguments); \
        va_end(arguments); \
    }

DEFINE_PRINTF(gleaner_printf, OUTPUT)
DEFINE_PRINTF(gleaner_err_printf, ERRORS)
DEFINE_PRINTF(gleaner_log_printf, LOG)
