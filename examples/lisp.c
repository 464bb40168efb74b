/* A small Lisp with closures, tail calls and weakly interned symbols.
 *
 *     lisp [FILE...]     runs each file in turn, or else standard input
 *
 * Objects are traced exactly, and the C stack is scanned conservatively, so no
 * code here protects a temporary. Only lisp/values.c and lisp/symbols.c have to
 * know about the collector. */
#include "lisp/lisp.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

void fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("lisp: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

static void run(FILE *source) {
    Value form;
    while (read_form(source, &form))
        eval(form, NIL);
}

int main(int argc, char **argv) {
    init_symbols();
    define_special_forms();
    define_primitives();

    if (argc == 1)
        run(stdin);
    for (int i = 1; i < argc; i++) {
        FILE *source = fopen(argv[i], "r");
        if (!source)
            fail("%s: %s", argv[i], strerror(errno));
        run(source);
        fclose(source);
    }
    return EXIT_SUCCESS;
}
