/* Reference-counted values with type objects, in the manner of CPython.
 *
 * A value dies the moment its last count goes. Values that own each other never
 * get there, and a collection finds them. */
#include <gleaner.h>

#include <stdio.h>
#include <stdlib.h>

typedef struct Value Value;

/* A type object. It starts with the collector's part, so GC_type_of leads to it
 * and a value needs no header: neither a type pointer nor a count. */
typedef struct {
    GC_type gc;
    void (*print)(const Value *);
} Type;

static void print(const Value *value) {
    const Type *type = (const Type *)GC_type_of(value);
    type->print(value);
}

static void *new_value(const Type *type, size_t size) {
    void *value = GC_rc_new(&type->gc, size);
    if (!value) {
        perror("counted");
        exit(EXIT_FAILURE);
    }
    return value;
}

/* The one way to change a field. The new value's count is taken before the
 * store and the old one's is released after it, as the ordering rule asks. */
static void store(Value **field, Value *value) {
    Value *old = *field;
    GC_incref(value);
    *field = value;
    GC_decref(old);
}

static unsigned live_values;

/* ---- Numbers ---- */

typedef struct {
    int number;
} Number;

static void print_number(const Value *value) {
    printf("%d", ((const Number *)value)->number);
}

static void destroy_number(void *object) {
    (void)object;
    live_values--;
}

static const Type number_type = {
    .gc = {.name = "number", .destroy = destroy_number},
    .print = print_number,
};

static Value *new_number(int number) {
    Number *value = new_value(&number_type, sizeof *value);
    value->number = number;
    live_values++;
    return (Value *)value;
}

/* ---- Lists of a fixed length ---- */

typedef struct {
    size_t length;
    Value **items; /* from malloc */
} List;

static Value **item(Value *list, size_t index) {
    return &((List *)list)->items[index];
}

static void print_list(const Value *value) {
    const List *list = (const List *)value;
    putchar('[');
    for (size_t i = 0; i < list->length; i++) {
        fputs(i > 0 ? ", " : "", stdout);
        print(list->items[i]);
    }
    putchar(']');
}

/* Serves twice: to find cycles, and to release the items when the list dies. */
static void trace_list(void *object, GC_tracer *tracer) {
    List *list = object;
    for (size_t i = 0; i < list->length; i++)
        GC_trace(tracer, list->items[i]);
}

/* Frees what the collector does not know of. The items are not ours to release. */
static void destroy_list(void *object) {
    List *list = object;
    free(list->items);
    live_values--;
}

static const Type list_type = {
    .gc = {.name = "list", .trace = trace_list, .destroy = destroy_list},
    .print = print_list,
};

static Value *new_list(size_t length) {
    List *list = new_value(&list_type, sizeof *list);
    list->items = calloc(length, sizeof *list->items);
    if (!list->items) {
        perror("counted");
        exit(EXIT_FAILURE);
    }
    list->length = length;
    live_values++;
    return (Value *)list;
}

/* ---- Scenes ---- */

static void report(const char *moment) {
    printf("  %s: %u live\n", moment, live_values);
}

static void share_a_number(void) {
    Value *list = new_list(2), *seven = new_number(7);
    store(item(list, 0), seven);
    store(item(list, 1), seven);
    print(list);
    printf(" shares a number whose count is %zu\n", GC_refcount(seven));

    GC_decref(seven);
    report("released the number");
    GC_decref(list);
    report("released the list");
}

/* Returns one of two lists that own each other. */
static Value *new_cycle(void) {
    Value *a = new_list(1), *b = new_list(1);
    store(item(a, 0), b);
    store(item(b, 0), a);
    GC_decref(b);
    return a;
}

static void own_each_other(void) {
    puts("two lists own each other");
    Value *cycle = new_cycle();
    GC_collect();
    report("collected while one is held");
    GC_decref(cycle);
    report("released it");
    GC_collect();
    report("collected");
}

static void make_cycles_in_a_loop(void) {
    puts("cycles are made in a loop that never asks for a collection");
    unsigned made = 0;
    do {
        GC_decref(new_cycle());
        made += 2;
    } while (live_values == made);
    puts("  one came by itself");
    GC_collect();
    report("collected the rest");
}

int main(void) {
    share_a_number();
    own_each_other();
    make_cycles_in_a_loop();
    return EXIT_SUCCESS;
}
