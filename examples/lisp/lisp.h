/* The Lisp's values, and what its files offer one another. */
#ifndef LISP_H
#define LISP_H

#include <gleaner.h>

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

/* A tagged word: nil is 0, an integer has its low bit set, and anything else
 * points to an object whose GC_type tells what it is. Only nil is false. */
typedef uintptr_t Value;

#define NIL ((Value)0)

/* Integers have 31 bits on every target, so programs behave alike on all. */
enum { INTEGER_MAX = (1 << 30) - 1, INTEGER_MIN = -(1 << 30) };

/* The longest name of a symbol, with its terminator. */
enum { NAME_SIZE = 128 };

/* Nesting in the reader, printer and evaluator that the C stack is sure to hold. */
enum { MAX_DEPTH = 10000 };

typedef struct {
    Value car, cdr;
} Pair;

typedef struct Symbol {
    struct Symbol *next; /* weak: the intern table's chain */
    Value global;
    bool is_defined;
    char name[];
} Symbol;

typedef struct {
    Value parameters, body, scope;
} Closure;

/* What is left to do after a special form: evaluate form in scope. */
typedef struct {
    Value form, scope;
} Tail;

/* A primitive, which gets its arguments evaluated, or a special form. */
typedef struct {
    const char *name;
    Value (*primitive)(Value arguments);
    Tail (*special_form)(Value operands, Value scope);
} Builtin;

/* lisp.c */
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* values.c */
extern const GC_type pair_type, symbol_type, closure_type, builtin_type;
void *new_object(const GC_type *type, size_t size);
bool is_a(const GC_type *type, Value value);
void *expect(const GC_type *type, Value value);
bool is_integer(Value value);
Value from_integer(long long number);
long long to_integer(Value value);
Value cons(Value car, Value cdr);
Value car(Value pair);
Value cdr(Value pair);
Value second(Value list);
Value *append_to(Value *end, Value element);
Value new_closure(Value parameters, Value body, Value scope);

/* symbols.c */
void init_symbols(void);
Value intern(const char *name);
size_t interned_count(void);
void define_global(Value name, Value value);
void define_builtins(const Builtin *builtins, size_t count);

/* syntax.c */
bool read_form(FILE *source, Value *form);
void print_value(Value value);

/* eval.c */
void define_special_forms(void);
Value eval(Value form, Value scope);

/* primitives.c */
void define_primitives(void);

#endif
