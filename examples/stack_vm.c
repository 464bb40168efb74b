/* A stack machine of integers, pairs and records, collected with exact roots.
 * It prints what is live after each of a few scenes.
 *
 * The machine's stack is the only root, and any allocation may collect. So an
 * instruction allocates first, and pops its operands afterwards. */
#include <gleaner.h>

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* ---- Values ---- */

typedef enum { INTEGER, PAIR, RECORD } Kind;

/* The first member of every value. A NULL value is nil. */
typedef struct {
    Kind kind;
} Value;

typedef struct {
    Value base;
    uint32_t number;
} Integer;

typedef struct {
    Value base;
    Value *head, *tail;
} Pair;

typedef struct {
    Value base;
    uint32_t field_count;
    Value *fields[];
} Record;

static void trace_pair(void *object, GC_tracer *tracer) {
    Pair *pair = object;
    GC_trace(tracer, pair->head);
    GC_trace(tracer, pair->tail);
}

static void trace_record(void *object, GC_tracer *tracer) {
    Record *record = object;
    for (uint32_t i = 0; i < record->field_count; i++)
        GC_trace(tracer, record->fields[i]);
}

static const GC_type types[] = {
    [INTEGER] = {.name = "integer"},
    [PAIR] = {.name = "pair", .trace = trace_pair},
    [RECORD] = {.name = "record", .trace = trace_record},
};

static _Noreturn void fail(const char *message) {
    fprintf(stderr, "stack_vm: %s\n", message);
    exit(EXIT_FAILURE);
}

static void *new_value(Kind kind, size_t size) {
    Value *value = GC_new(&types[kind], size);
    if (!value)
        fail("out of memory");
    value->kind = kind;
    return value;
}

static void *expect(Kind kind, Value *value) {
    if (!value || value->kind != kind)
        fail("operand of the wrong kind");
    return value;
}

/* ---- The machine ---- */

enum { STACK_LIMIT = 256 };

typedef struct {
    size_t depth;
    Value *stack[STACK_LIMIT];
} Vm;

/* Slots above the top still hold old pointers, which keep nothing alive. */
static void trace_vm(void *data, GC_tracer *tracer) {
    Vm *vm = data;
    for (size_t i = 0; i < vm->depth; i++)
        GC_trace(tracer, vm->stack[i]);
}

static void push(Vm *vm, Value *value) {
    if (vm->depth == STACK_LIMIT)
        fail("stack overflow");
    vm->stack[vm->depth++] = value;
}

static Value *peek(const Vm *vm, size_t below_top) {
    if (below_top >= vm->depth)
        fail("stack underflow");
    return vm->stack[vm->depth - 1 - below_top];
}

static Value *pop(Vm *vm) {
    Value *top = peek(vm, 0);
    vm->depth--;
    return top;
}

/* ( -- integer ) */
static void push_integer(Vm *vm, uint32_t number) {
    Integer *integer = new_value(INTEGER, sizeof *integer);
    integer->number = number;
    push(vm, &integer->base);
}

/* ( tail head -- pair ) */
static Pair *make_pair(Vm *vm) {
    Pair *pair = new_value(PAIR, sizeof *pair);
    pair->head = pop(vm);
    pair->tail = pop(vm);
    push(vm, &pair->base);
    return pair;
}

/* ( -- record ) with every field nil */
static void make_record(Vm *vm, uint32_t field_count) {
    Record *record = new_value(RECORD, sizeof *record + field_count * sizeof(Value *));
    record->field_count = field_count;
    push(vm, &record->base);
}

static Value **field(Value *value, uint32_t index) {
    Record *record = expect(RECORD, value);
    if (index >= record->field_count)
        fail("no such field");
    return &record->fields[index];
}

/* ( record value -- record ) */
static void set_field(Vm *vm, uint32_t index) {
    Value *value = pop(vm);
    *field(peek(vm, 0), index) = value;
}

/* ---- Scenes with exact counts ---- */

static GC_stats collect(void) {
    GC_stats stats;
    GC_collect();
    GC_get_stats(&stats, sizeof stats);
    return stats;
}

static void reachable(Vm *vm) {
    push_integer(vm, 1);
    push_integer(vm, 2);
}

static void unreachable(Vm *vm) {
    reachable(vm);
    pop(vm);
    pop(vm);
}

static Pair *pair_of_integers(Vm *vm) {
    reachable(vm);
    return make_pair(vm);
}

static void nested(Vm *vm) {
    pair_of_integers(vm);
    pair_of_integers(vm);
    make_pair(vm);
}

/* Closing the cycle cuts off the two integers that were the tails. */
static void cyclic(Vm *vm) {
    Pair *a = pair_of_integers(vm);
    Pair *b = pair_of_integers(vm);
    a->tail = &b->base;
    b->tail = &a->base;
    pop(vm);
}

/* A record that holds an integer, a pair of integers, itself and nil. */
static void fields(Vm *vm) {
    make_record(vm, 4);
    push_integer(vm, 1);
    set_field(vm, 0);
    pair_of_integers(vm);
    set_field(vm, 1);
    push(vm, peek(vm, 0));
    set_field(vm, 2);
}

static void play(Vm *vm, const char *name, void (*scene)(Vm *)) {
    scene(vm);
    uint64_t live = collect().live_objects;
    vm->depth = 0;
    printf("%-12s %" PRIu64 " live; emptying the stack frees %" PRIu64 "\n", name, live,
           collect().freed_objects);
}

int main(void) {
    static Vm vm;
    GC_set_exact_roots(1);
    if (GC_add_root_tracer(trace_vm, &vm) != 0)
        fail("out of memory");

    play(&vm, "reachable", reachable);
    play(&vm, "unreachable", unreachable);
    play(&vm, "nested", nested);
    play(&vm, "cyclic", cyclic);
    play(&vm, "fields", fields);
    return EXIT_SUCCESS;
}
