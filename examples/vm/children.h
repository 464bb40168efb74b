/* The pointers in each object and in the roots, as code, for the heaps that need it so. */
#ifndef CHILDREN_H
#define CHILDREN_H

#include "vm.h"

/* The object may be NULL. */
typedef void Visit(void *context, const void *object);

static inline void visit_values(const Value *values, size_t count, Visit *visit, void *context) {
    for (size_t i = 0; i < count; i++)
        if (is_object(values[i]))
            visit(context, to_object(values[i]));
}

static inline void visit_roots(Visit *visit, void *context) {
    clear_unused_stack();
    visit_values(vm.globals, MAX_GLOBALS, visit, context);
    visit_values(vm.stack, (size_t)(vm.top - vm.stack), visit, context);
}

/* An object that is still all zeros reads as a string. */
static inline void visit_children(const Object *object, Visit *visit, void *context) {
    switch (object->kind) {
    case BUFFER: visit_values(((const Buffer *)object)->values, object->count, visit, context); break;
    case ARRAY: visit(context, ((const Array *)object)->items); break;
    case TABLE: visit(context, ((const Table *)object)->entries); break;
    case FUNCTION:
        visit(context, ((const Function *)object)->code);
        visit(context, ((const Function *)object)->constants);
        break;
    case CLOSURE:
        visit(context, ((const Closure *)object)->function);
        visit_values(((const Closure *)object)->captured, object->count, visit, context);
        break;
    default: break;
    }
}

#endif
