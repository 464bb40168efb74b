/* What the parts of the interpreter share.
 *
 * Any allocation may collect, and the exact heaps see only the roots in `vm`.
 * So a function's arguments must be reachable from there, and a new object must
 * be stored before the next allocation. */
#ifndef VM_H
#define VM_H

#include "value.h"

/* ---- The machine (run.c) ---- */

/* R is the running call's registers. X is the 16 bits of b and c. */
typedef enum {
    MOVE,          /* R[a] = R[b] */
    CONSTANT,      /* R[a] = constant X */
    CAPTURED,      /* R[a] = captured value b */
    GET_GLOBAL,    /* R[a] = global X */
    SET_GLOBAL,    /* global X = R[a] */
    JUMP,          /* to instruction X */
    JUMP_UNLESS,   /* to instruction X, unless R[a] is true */
    CALL,          /* R[a] = R[a] applied to the b registers after it */
    RETURN,        /* R[a] */
    MAKE_CLOSURE,  /* R[a] = the function in R[b], capturing the c registers after it */
    MAKE_ARRAY,    /* R[a] = an array of the c registers from b on */
    MAKE_TABLE,    /* R[a] = a table of the c keys and values from b on */
    PRINT,         /* the c registers from b on; R[a] = nil */
    PUT,           /* R[a][R[b]] = R[c] */
    /* The rest are R[a] = R[b] op R[c], or op R[b]. */
    ADD, SUBTRACT, MULTIPLY, DIVIDE, REMAINDER, LESS, EQUAL, GET, PUSH, JOIN, POP, LENGTH,
} Operation;

enum { MAX_REGISTERS = 255, MAX_GLOBALS = 256, STACK_SIZE = 8192 };

typedef struct {
    /* The roots are the globals, and the stack below `top`. */
    Value globals[MAX_GLOBALS];
    Value stack[STACK_SIZE + MAX_REGISTERS];
    Value *top;
    /* No call has had its `top` above this since the last collection. */
    Value *highest;
} Vm;

extern Vm vm;

void run(Function *program);

/* A collector that skips the stack above `top` calls this, so that no later call finds a dead object there. */
void clear_unused_stack(void);

__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);

/* ---- The compiler (compile.c) ---- */

/* The program finds its arguments in this global. */
enum { ARGUMENTS };

Function *compile(const char *path, const char *source);

/* ---- Arrays, tables and closures (objects.c) ---- */

/* Each stores the new object in *result, which is a root, and is not among `values`. */
void make_array(Value *result, const Value *values, uint32_t count);
void make_table(Value *result, const Value *values, uint32_t count);
void make_closure(Value *result, Function *function, const Value *values, uint32_t count);

void array_push(Array *array, Value value);
Value table_get(const Table *table, Value key);
void table_put(Table *table, Value key, Value value);

/* ---- Strings (strings.c) ---- */

String *intern(const char *text, size_t length);

/* Forgets the strings that a collection has found dead. */
void sweep_strings(bool (*is_live)(const void *object));

/* ---- The heap: one of heap_*.c ---- */

void heap_start(void);

/* A zeroed object, or NULL. */
void *heap_allocate(Kind kind, size_t size);

/* The intern table has put a string in a slot, or moved one. The slot must not
 * keep it alive. A heap that calls sweep_strings has nothing to do here. */
void heap_weaken(String **slot);
void heap_move_weak(String **from, String **to);

static inline void *new_object(Kind kind, size_t size, uint32_t count) {
    Object *object = heap_allocate(kind, size);
    if (!object)
        fail("out of memory");
    *object = (Object){kind, count};
    return object;
}

#endif
