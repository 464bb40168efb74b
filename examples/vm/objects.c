/* Growable arrays, hash tables and closures. */
#include "vm.h"

/* Keeps the size of a buffer within 32 bits. */
enum { MAX_VALUES = 1 << 27 };

static Buffer *new_buffer(uint32_t count) {
    if (count > MAX_VALUES)
        fail("too many values in one array or table");
    return new_object(BUFFER, sizeof(Buffer) + count * sizeof(Value), count);
}

void make_array(Value *result, const Value *values, uint32_t count) {
    Array *array = new_object(ARRAY, sizeof *array, count);
    *result = from_object(array);
    Buffer *items = new_buffer(count);
    for (uint32_t i = 0; i < count; i++)
        items->values[i] = values[i];
    array->items = items;
}

void array_push(Array *array, Value value) {
    uint32_t count = array->head.count;
    if (count == array->items->head.count) {
        Buffer *longer = new_buffer(2 * count + 2);
        memcpy(longer->values, array->items->values, count * sizeof(Value));
        array->items = longer;
    }
    array->items->values[array->head.count++] = value;
}

void make_closure(Value *result, Function *function, const Value *values, uint32_t count) {
    Closure *closure = new_object(CLOSURE, sizeof *closure + count * sizeof(Value), count);
    closure->function = function;
    for (uint32_t i = 0; i < count; i++)
        closure->captured[i] = values[i];
    *result = from_object(closure);
}

/* ---- Tables ---- */

/* `slots` is a power of two. */
static Buffer *new_entries(uint32_t slots) {
    Buffer *entries = new_buffer(2 * slots);
    for (uint32_t i = 0; i < 2 * slots; i++)
        entries->values[i] = NIL;
    return entries;
}

static bool is_crowded(uint32_t keys, uint32_t slots) {
    return 4 * keys > 3 * slots;
}

/* The entry that has this key, or the free one where it belongs. Objects never move, so they hash by address. */
static Value *find_entry(Buffer *entries, Value key) {
    if (key == from_number(-0.0))
        key = from_number(0);
    uint32_t last = entries->head.count / 2 - 1;
    uint32_t slot = (uint32_t)((key ^ key >> 32) * UINT64_C(0x9e3779b97f4a7c15) >> 32);
    for (;; slot++) {
        Value *entry = &entries->values[2 * (slot & last)];
        if (entry[0] == key || entry[0] == NIL)
            return entry;
    }
}

static void grow_table(Table *table) {
    Buffer *larger = new_entries(table->entries->head.count);
    for (uint32_t i = 0; i < table->entries->head.count; i += 2) {
        const Value *entry = &table->entries->values[i];
        if (entry[0] != NIL)
            memcpy(find_entry(larger, entry[0]), entry, 2 * sizeof(Value));
    }
    table->entries = larger;
}

Value table_get(const Table *table, Value key) {
    return find_entry(table->entries, key)[1];
}

void table_put(Table *table, Value key, Value value) {
    if (key == NIL)
        fail("nil cannot be a key");
    Value *entry = find_entry(table->entries, key);
    if (entry[0] == NIL) {
        if (is_crowded(++table->head.count, table->entries->head.count / 2)) {
            grow_table(table);
            entry = find_entry(table->entries, key);
        }
        entry[0] = key == from_number(-0.0) ? from_number(0) : key;
    }
    entry[1] = value;
}

void make_table(Value *result, const Value *values, uint32_t count) {
    Table *table = new_object(TABLE, sizeof *table, 0);
    *result = from_object(table);
    uint32_t slots = 2;
    while (is_crowded(count / 2, slots))
        slots *= 2;
    table->entries = new_entries(slots);
    for (uint32_t i = 0; i < count; i += 2)
        table_put(table, values[i], values[i + 1]);
}
