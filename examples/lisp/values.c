/* How values are laid out, made and traced. */
#include "lisp.h"

bool is_integer(Value value) {
    return value & 1;
}

/* An integer is never reported, however much it looks like an address. */
static void trace_value(GC_tracer *tracer, Value value) {
    if (!is_integer(value))
        GC_trace(tracer, (void *)value);
}

static void trace_pair(void *object, GC_tracer *tracer) {
    Pair *pair = object;
    trace_value(tracer, pair->car);
    trace_value(tracer, pair->cdr);
}

/* Leaving out symbol->next is what makes the intern table weak. */
static void trace_symbol(void *object, GC_tracer *tracer) {
    Symbol *symbol = object;
    trace_value(tracer, symbol->global);
}

static void trace_closure(void *object, GC_tracer *tracer) {
    Closure *closure = object;
    trace_value(tracer, closure->parameters);
    trace_value(tracer, closure->body);
    trace_value(tracer, closure->scope);
}

const GC_type pair_type = {.name = "pair", .trace = trace_pair};
const GC_type symbol_type = {.name = "symbol", .trace = trace_symbol};
const GC_type closure_type = {.name = "closure", .trace = trace_closure};
const GC_type builtin_type = {.name = "builtin"};

void *new_object(const GC_type *type, size_t size) {
    void *object = GC_new(type, size);
    if (!object)
        fail("out of memory");
    return object;
}

bool is_a(const GC_type *type, Value value) {
    return !is_integer(value) && GC_type_of((void *)value) == type;
}

void *expect(const GC_type *type, Value value) {
    if (!is_a(type, value))
        fail("expected a %s", type->name);
    return (void *)value;
}

Value from_integer(long long number) {
    if (number < INTEGER_MIN || number > INTEGER_MAX)
        fail("integer overflow");
    return (Value)number << 1 | 1;
}

long long to_integer(Value value) {
    if (!is_integer(value))
        fail("expected an integer");
    return (intptr_t)value >> 1;
}

Value cons(Value car, Value cdr) {
    Pair *pair = new_object(&pair_type, sizeof *pair);
    *pair = (Pair){car, cdr};
    return (Value)pair;
}

Value car(Value pair) {
    return ((Pair *)expect(&pair_type, pair))->car;
}

Value cdr(Value pair) {
    return ((Pair *)expect(&pair_type, pair))->cdr;
}

Value second(Value list) {
    return car(cdr(list));
}

/* Extends a list at the nil that ends it, and returns its new end. */
Value *append_to(Value *end, Value element) {
    *end = cons(element, NIL);
    return &((Pair *)*end)->cdr;
}

Value new_closure(Value parameters, Value body, Value scope) {
    Closure *closure = new_object(&closure_type, sizeof *closure);
    *closure = (Closure){parameters, body, scope};
    return (Value)closure;
}
