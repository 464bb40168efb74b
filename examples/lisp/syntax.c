/* Reading and printing: integers, symbols, lists, dotted pairs, 'x and ; comments. */
#include "lisp.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Skips spaces and comments, and returns the next character without taking it. */
static int peek(FILE *source) {
    bool in_comment = false;
    int c;
    do {
        c = getc(source);
        in_comment = c == ';' || (in_comment && c != '\n');
    } while (c != EOF && (in_comment || isspace(c)));
    return ungetc(c, source);
}

static bool accept(FILE *source, int expected) {
    return peek(source) == expected && getc(source) == expected;
}

static Value read_atom(FILE *source) {
    char text[NAME_SIZE];
    size_t length = 0;
    int c;
    while ((c = getc(source)) != EOF && !isspace(c) && !strchr("()';", c)) {
        if (length == sizeof text - 1)
            fail("name too long");
        text[length++] = (char)c;
    }
    if (length == 0)
        fail(c == EOF ? "unexpected end of input" : "unexpected character");
    ungetc(c, source);
    text[length] = '\0';

    char *end;
    long long number = strtoll(text, &end, 10);
    return *end ? intern(text) : from_integer(number);
}

static Value read_value(FILE *source, int depth) {
    if (depth > MAX_DEPTH)
        fail("nested too deeply");
    if (accept(source, '\''))
        return cons(intern("quote"), cons(read_value(source, depth + 1), NIL));
    if (!accept(source, '('))
        return read_atom(source);

    Value list = NIL, *end = &list;
    while (!accept(source, ')')) {
        if (accept(source, '.')) {
            *end = read_value(source, depth + 1);
            if (peek(source) != ')')
                fail("expected ) after a dotted pair");
        } else {
            end = append_to(end, read_value(source, depth + 1));
        }
    }
    return list;
}

/* Returns false at the end of the source. */
bool read_form(FILE *source, Value *form) {
    if (peek(source) == EOF)
        return false;
    *form = read_value(source, 0);
    return true;
}

static void print_nested(Value value, int depth);

static void print_list(Value list, int depth) {
    putchar('(');
    for (const char *space = ""; is_a(&pair_type, list); list = cdr(list), space = " ") {
        fputs(space, stdout);
        print_nested(car(list), depth + 1);
    }
    if (list != NIL) {
        fputs(" . ", stdout);
        print_nested(list, depth + 1);
    }
    putchar(')');
}

static void print_nested(Value value, int depth) {
    if (depth > MAX_DEPTH)
        fail("nested too deeply");
    if (is_integer(value))
        printf("%lld", to_integer(value));
    else if (value == NIL || is_a(&pair_type, value))
        print_list(value, depth);
    else if (is_a(&symbol_type, value))
        fputs(((Symbol *)value)->name, stdout);
    else
        printf("<%s>", GC_type_of((void *)value)->name);
}

void print_value(Value value) {
    print_nested(value, 0);
}
