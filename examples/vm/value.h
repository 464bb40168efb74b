/* The interpreter's values and objects. */
#ifndef VALUE_H
#define VALUE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* A value is a double, unless its top 16 bits are one of two tags. Those are
 * NaNs that no arithmetic produces. An object's address fills the other 48. */
typedef uint64_t Value;

#define TAG_BITS UINT64_C(0xffff000000000000)
#define CONSTANT_TAG UINT64_C(0xfffc000000000000)
#define OBJECT_TAG UINT64_C(0xfffd000000000000)

#define NIL (CONSTANT_TAG | 0)
#define FALSE (CONSTANT_TAG | 1)
#define TRUE (CONSTANT_TAG | 2)

typedef enum { STRING, CODE, BUFFER, ARRAY, TABLE, FUNCTION, CLOSURE, KINDS } Kind;

/* Every object begins with its kind, and a count of whatever it holds. */
typedef struct {
    Kind kind;
    uint32_t count;
} Object;

/* Interned, so equal strings are one object. */
typedef struct {
    Object head;
    char text[];
} String;

typedef struct {
    uint8_t operation, a, b, c;
} Instruction;

typedef struct {
    Object head;
    Instruction instructions[];
} Code;

/* The storage of an array or a table, which replace it as they grow. */
typedef struct {
    Object head;
    Value values[];
} Buffer;

typedef struct {
    Object head;
    Buffer *items;
} Array;

/* Open addressing. Each key is followed by its value, and a free key is nil. */
typedef struct {
    Object head;
    Buffer *entries;
} Table;

/* It counts its parameters. */
typedef struct {
    Object head;
    Code *code;
    Array *constants;
    uint32_t registers;
} Function;

/* A function, with copies of the outer variables that it uses. */
typedef struct {
    Object head;
    Function *function;
    Value captured[];
} Closure;

static inline bool is_number(Value value) {
    return value < CONSTANT_TAG;
}

static inline bool is_object(Value value) {
    return (value & TAG_BITS) == OBJECT_TAG;
}

static inline bool is_true(Value value) {
    return value != NIL && value != FALSE;
}

static inline Value from_number(double number) {
    Value value;
    memcpy(&value, &number, sizeof value);
    return value;
}

static inline double to_number(Value value) {
    double number;
    memcpy(&number, &value, sizeof number);
    return number;
}

static inline Value from_object(const void *object) {
    return OBJECT_TAG | (uintptr_t)object;
}

static inline void *to_object(Value value) {
    return (void *)(uintptr_t)(value & ~TAG_BITS);
}

static inline bool is_a(Kind kind, Value value) {
    return is_object(value) && ((Object *)to_object(value))->kind == kind;
}

#endif
