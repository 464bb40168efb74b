/* A bytecode interpreter that runs on any of four heaps. Link one heap_*.c with the other files.
 *
 *     vm PROGRAM [NUMBER...]
 *
 * A program is a series of expressions, and finds the numbers in the array `arguments`:
 *
 *     1.5  "text"  nil  true  false
 *     (def name value)  (let name value)  (set name value)
 *     (fn (parameter...) body...)  (function argument...)
 *     (if test then [otherwise])  (while test body...)  (do body...)
 *     (+ a b)  (- a b)  (* a b)  (/ a b)  (% a b)  (< a b)  (= a b)
 *     (array item...)  (push array item)  (pop array)  (table key value...)
 *     (get container key)  (put container key value)  (length x)
 *     (join a b)  (print x...)
 *
 * `def` makes a global, and `let` a variable for the rest of its body. A closure
 * copies the outer variables that it uses. An operator reads a variable after
 * its other operands are computed. A comment runs from `;` to the end of the line. */
#include "vm.h"

#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

_Noreturn void fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fputs("vm: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(EXIT_FAILURE);
}

static char *read_file(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file)
        fail("%s: %s", path, strerror(errno));
    char *text = NULL;
    size_t room = 0;
    ssize_t length = getdelim(&text, &room, '\0', file);
    if (ferror(file))
        fail("%s: %s", path, strerror(errno));
    if (length > 0 && text[length - 1] == '\0')
        fail("%s: not UTF-8 text", path);
    fclose(file);
    if (length > 0)
        return text;
    free(text);
    return NULL;
}

static Value parse_argument(const char *text) {
    char *end;
    double number = strtod(text, &end);
    if (end == text || *end || !isfinite(number))
        fail("%s is not a number", text);
    return from_number(number);
}

int main(int argc, char **argv) {
    if (argc < 2)
        fail("usage: vm PROGRAM [NUMBER...]");
    heap_start();
    make_array(&vm.globals[ARGUMENTS], NULL, 0);
    for (int i = 2; i < argc; i++)
        array_push(to_object(vm.globals[ARGUMENTS]), parse_argument(argv[i]));
    char *source = read_file(argv[1]);
    Function *program = compile(argv[1], source ? source : "");
    free(source);
    run(program);
    return EXIT_SUCCESS;
}
