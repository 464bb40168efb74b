/* The functions that a program starts with. */
#include "lisp.h"

static Value truth(bool holds) {
    return holds ? intern("t") : NIL;
}

static long long left(Value arguments) {
    return to_integer(car(arguments));
}

static long long right(Value arguments) {
    return to_integer(second(arguments));
}

static long long divisor(Value arguments) {
    if (right(arguments) == 0)
        fail("division by zero");
    return right(arguments);
}

static Value add(Value args) { return from_integer(left(args) + right(args)); }
static Value subtract(Value args) { return from_integer(left(args) - right(args)); }
static Value multiply(Value args) { return from_integer(left(args) * right(args)); }
static Value divide(Value args) { return from_integer(left(args) / divisor(args)); }
static Value modulo(Value args) { return from_integer(left(args) % divisor(args)); }
static Value less(Value args) { return truth(left(args) < right(args)); }
static Value same(Value args) { return truth(car(args) == second(args)); }

static Value make_pair(Value args) { return cons(car(args), second(args)); }
static Value head(Value args) { return car(car(args)); }
static Value tail(Value args) { return cdr(car(args)); }
static Value is_pair(Value args) { return truth(is_a(&pair_type, car(args))); }
static Value is_number(Value args) { return truth(is_integer(car(args))); }

/* (print value...) on one line */
static Value print(Value arguments) {
    for (const char *space = ""; arguments != NIL; arguments = cdr(arguments), space = " ") {
        fputs(space, stdout);
        print_value(car(arguments));
    }
    putchar('\n');
    return NIL;
}

/* (numbered 'key 7) is the symbol key7. */
static Value numbered(Value arguments) {
    const Symbol *stem = expect(&symbol_type, car(arguments));
    char name[NAME_SIZE];
    if (snprintf(name, sizeof name, "%s%lld", stem->name, right(arguments)) >= NAME_SIZE)
        fail("name too long");
    return intern(name);
}

/* (live-symbols) collects, and counts what is left in the intern table. */
static Value live_symbols(Value arguments) {
    (void)arguments;
    GC_collect();
    return from_integer(interned_count());
}

void define_primitives(void) {
    static const Builtin primitives[] = {
        {"+", .primitive = add},
        {"-", .primitive = subtract},
        {"*", .primitive = multiply},
        {"quotient", .primitive = divide},
        {"remainder", .primitive = modulo},
        {"<", .primitive = less},
        {"eq?", .primitive = same},
        {"cons", .primitive = make_pair},
        {"car", .primitive = head},
        {"cdr", .primitive = tail},
        {"pair?", .primitive = is_pair},
        {"number?", .primitive = is_number},
        {"print", .primitive = print},
        {"numbered", .primitive = numbered},
        {"live-symbols", .primitive = live_symbols},
    };
    define_builtins(primitives, sizeof primitives / sizeof *primitives);
    define_global(intern("t"), intern("t"));
}
