/* The intern table. It holds a symbol weakly until the symbol names a global. */
#include "lisp.h"

#include <stdlib.h>
#include <string.h>

enum { BUCKET_COUNT = 4096 };

/* The buckets come from malloc, which is not scanned. In static data they would
 * be roots. */
static Symbol **buckets;
static size_t symbol_count;

static void trace_globals(void *unused, GC_tracer *tracer) {
    (void)unused;
    for (size_t i = 0; i < BUCKET_COUNT; i++)
        for (Symbol *symbol = buckets[i]; symbol; symbol = symbol->next)
            if (symbol->is_defined)
                GC_trace(tracer, symbol);
}

/* Nothing has been freed yet, so a dead symbol's link can still be followed. */
static void drop_dead_symbols(void *unused) {
    (void)unused;
    for (size_t i = 0; i < BUCKET_COUNT; i++) {
        for (Symbol **link = &buckets[i]; *link;) {
            if (GC_is_marked(*link)) {
                link = &(*link)->next;
            } else {
                *link = (*link)->next;
                symbol_count--;
            }
        }
    }
}

void init_symbols(void) {
    buckets = calloc(BUCKET_COUNT, sizeof *buckets);
    if (!buckets || GC_add_root_tracer(trace_globals, NULL) != 0 ||
        GC_add_weak_sweeper(drop_dead_symbols, NULL) != 0)
        fail("out of memory");
}

/* FNV-1a. */
static uint32_t hash(const char *name) {
    uint32_t sum = 2166136261u;
    for (; *name; name++)
        sum = (sum ^ (unsigned char)*name) * 16777619u;
    return sum;
}

Value intern(const char *name) {
    Symbol **bucket = &buckets[hash(name) % BUCKET_COUNT];
    for (Symbol *symbol = *bucket; symbol; symbol = symbol->next)
        if (strcmp(symbol->name, name) == 0)
            return (Value)symbol;

    /* Allocating may sweep the table, so the bucket is read again afterwards. */
    Symbol *symbol = new_object(&symbol_type, sizeof *symbol + strlen(name) + 1);
    strcpy(symbol->name, name);
    symbol->next = *bucket;
    *bucket = symbol;
    symbol_count++;
    return (Value)symbol;
}

size_t interned_count(void) {
    return symbol_count;
}

void define_global(Value name, Value value) {
    Symbol *symbol = expect(&symbol_type, name);
    symbol->global = value;
    symbol->is_defined = true;
}

void define_builtins(const Builtin *builtins, size_t count) {
    for (size_t i = 0; i < count; i++) {
        Builtin *builtin = new_object(&builtin_type, sizeof *builtin);
        *builtin = builtins[i];
        define_global(intern(builtin->name), (Value)builtin);
    }
}
