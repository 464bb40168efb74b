/* The register machine. A call's registers begin just after the register that holds its closure. */
#include "vm.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

Vm vm = {.top = vm.stack, .highest = vm.stack};

void clear_unused_stack(void) {
    /* A caller's registers may reach above those of the call that it waits for. */
    for (Value *value = vm.top; value < vm.highest + MAX_REGISTERS; value++)
        *value = NIL;
    vm.highest = vm.top;
}

static double number(Value value) {
    if (!is_number(value))
        fail("expected a number");
    return to_number(value);
}

static Array *array(Value value) {
    if (!is_a(ARRAY, value))
        fail("expected an array");
    return to_object(value);
}

static Value *item(Value container, Value index) {
    Array *items = array(container);
    double position = number(index);
    if (!(position >= 0 && position < items->head.count))
        fail("index %g is out of range", position);
    return &items->items->values[(uint32_t)position];
}

static Value pop(Array *from) {
    if (from->head.count == 0)
        fail("pop from an empty array");
    Value *last = &from->items->values[--from->head.count];
    Value value = *last;
    /* The whole buffer is traced, so a value left here would stay alive. */
    *last = NIL;
    return value;
}

static Value length(Value value) {
    if (!is_a(STRING, value) && !is_a(ARRAY, value) && !is_a(TABLE, value))
        fail("expected a string, an array or a table");
    return from_number(((Object *)to_object(value))->count);
}

static Value equal(Value left, Value right) {
    bool is_equal = is_number(left) && is_number(right) ? to_number(left) == to_number(right) : left == right;
    return is_equal ? TRUE : FALSE;
}

static double remainder_of(double left, double right) {
    bool are_small = left >= 0 && left < 0x1p53 && right >= 1 && right < 0x1p53;
    if (are_small && left == (double)(int64_t)left && right == (double)(int64_t)right)
        return (double)((int64_t)left % (int64_t)right);
    return fmod(left, right);
}

enum { NUMBER_TEXT = 32 };

static const char *text_of(Value value, char scratch[NUMBER_TEXT]) {
    if (is_number(value)) {
        double amount = to_number(value);
        if (fabs(amount) < 0x1p53 && amount == (double)(int64_t)amount)
            snprintf(scratch, NUMBER_TEXT, "%lld", (long long)amount);
        else
            snprintf(scratch, NUMBER_TEXT, "%.15g", amount);
        return scratch;
    }
    if (!is_object(value))
        return value == NIL ? "nil" : value == TRUE ? "true" : "false";
    if (is_a(STRING, value))
        return ((String *)to_object(value))->text;
    return is_a(ARRAY, value) ? "<array>" : is_a(TABLE, value) ? "<table>" : "<function>";
}

static Value join(Value left, Value right) {
    char scratch[2][NUMBER_TEXT];
    const char *first = text_of(left, scratch[0]), *second = text_of(right, scratch[1]);
    size_t split = strlen(first), total = split + strlen(second);
    char *text = total < INT32_MAX ? malloc(total + 1) : NULL;
    if (!text)
        fail("out of memory");
    memcpy(text, first, split);
    strcpy(text + split, second);
    String *joined = intern(text, total);
    free(text);
    return from_object(joined);
}

static void print(const Value *values, int count) {
    char scratch[NUMBER_TEXT];
    for (int i = 0; i < count; i++)
        printf("%s%s", i ? " " : "", text_of(values[i], scratch));
    putchar('\n');
}

/* Checks the call of the closure below `registers`, and makes its registers roots. */
static inline const Function *enter(Value *registers, uint32_t arguments) {
    if (!is_a(CLOSURE, registers[-1]))
        fail("expected a function");
    const Function *function = ((Closure *)to_object(registers[-1]))->function;
    if (arguments != function->head.count)
        fail("expected %u arguments, not %u", function->head.count, arguments);
    vm.top = registers + function->registers;
    if (vm.top > vm.highest) {
        if (vm.top > vm.stack + STACK_SIZE)
            fail("stack overflow");
        vm.highest = vm.top;
    }
    return function;
}

/* Where a call goes on when the one that it has made returns. */
typedef struct {
    const Function *function;
    const Instruction *next;
} Frame;

void run(Function *program) {
    /* Each call takes at least one register. */
    Frame frames[STACK_SIZE], *frame = frames;
    Value *r = vm.stack + 1;
    vm.stack[0] = from_object(program);
    vm.top = r;
    make_closure(&vm.stack[0], program, NULL, 0);
    const Function *function = enter(r, 0);
    const Instruction *next = function->code->instructions;

#define A r[now->a]
#define B r[now->b]
#define C r[now->c]
#define X (now->b | now->c << 8)
    for (;;) {
        const Instruction *now = next++;
        switch ((Operation)now->operation) {
        case MOVE: A = B; break;
        case CONSTANT: A = function->constants->items->values[X]; break;
        case CAPTURED: A = ((Closure *)to_object(r[-1]))->captured[now->b]; break;
        case GET_GLOBAL: A = vm.globals[X]; break;
        case SET_GLOBAL: vm.globals[X] = A; break;
        case JUMP: next = function->code->instructions + X; break;
        case JUMP_UNLESS:
            if (!is_true(A))
                next = function->code->instructions + X;
            break;
        case CALL:
            r += now->a + 1;
            *frame++ = (Frame){function, next};
            function = enter(r, now->b);
            next = function->code->instructions;
            break;
        case RETURN:
            if (frame == frames)
                return;
            r[-1] = A;
            frame--;
            function = frame->function;
            next = frame->next;
            r -= next[-1].a + 1;
            vm.top = r + function->registers;
            break;
        case MAKE_CLOSURE: make_closure(&A, to_object(B), &B + 1, now->c); break;
        case MAKE_ARRAY: make_array(&A, &B, now->c); break;
        case MAKE_TABLE: make_table(&A, &B, now->c); break;
        case PRINT:
            print(&B, now->c);
            A = NIL;
            break;
        case PUT:
            if (is_a(TABLE, A))
                table_put(to_object(A), B, C);
            else
                *item(A, B) = C;
            break;
        case ADD: A = from_number(number(B) + number(C)); break;
        case SUBTRACT: A = from_number(number(B) - number(C)); break;
        case MULTIPLY: A = from_number(number(B) * number(C)); break;
        case DIVIDE: A = from_number(number(B) / number(C)); break;
        case REMAINDER: A = from_number(remainder_of(number(B), number(C))); break;
        case LESS: A = number(B) < number(C) ? TRUE : FALSE; break;
        case EQUAL: A = equal(B, C); break;
        case GET: A = is_a(TABLE, B) ? table_get(to_object(B), C) : *item(B, C); break;
        case PUSH:
            array_push(array(B), C);
            A = B;
            break;
        case JOIN: A = join(B, C); break;
        case POP: A = pop(array(B)); break;
        case LENGTH: A = length(B); break;
        }
    }
}
