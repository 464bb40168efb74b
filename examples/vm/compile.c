/* Compiles a program to bytecode in one pass. main.c describes the language.
 *
 * Registers are handed out as a stack. Each function here that compiles an
 * expression leaves its value in `to`, the highest register in use. */
#include "tokens.h"
#include "vm.h"

#include <stdlib.h>

enum { MAX_INSTRUCTIONS = 2048, MAX_NESTING = 200 };

/* A function that is being compiled. Its object waits on the VM's stack. */
typedef struct Scope {
    struct Scope *outer;
    Function *function;
    Instruction code[MAX_INSTRUCTIONS];
    int length;
    /* The variable in each register; an empty token for a temporary. */
    Token variables[MAX_REGISTERS];
    int registers;
    Token captures[MAX_REGISTERS];
    int capture_count;
} Scope;

static Scope *scope;
static Token globals[MAX_GLOBALS] = {[ARGUMENTS] = {"arguments", 9}};
static int global_count = ARGUMENTS + 1;

static void expression(int to);

/* ---- Code and registers ---- */

static int emit(Operation operation, int a, int b, int c) {
    if (scope->length == MAX_INSTRUCTIONS)
        reject("the function is too long", peek_token());
    scope->code[scope->length] = (Instruction){(uint8_t)operation, (uint8_t)a, (uint8_t)b, (uint8_t)c};
    return scope->length++;
}

static int emit_wide(Operation operation, int a, int x) {
    return emit(operation, a, x & 0xff, x >> 8);
}

static void land_jump(int jump) {
    scope->code[jump].b = (uint8_t)scope->length;
    scope->code[jump].c = (uint8_t)(scope->length >> 8);
}

static void load_constant(int to, Value value) {
    Array *constants = scope->function->constants;
    *vm.top++ = value;
    array_push(constants, value);
    vm.top--;
    emit_wide(CONSTANT, to, (int)constants->head.count - 1);
}

static int new_register(void) {
    if (scope->registers == MAX_REGISTERS)
        reject("too many values at once", peek_token());
    scope->variables[scope->registers++] = (Token){"", 0};
    if (scope->function->registers < (uint32_t)scope->registers)
        scope->function->registers = (uint32_t)scope->registers;
    return scope->registers - 1;
}

/* ---- Variables ---- */

static int find(const Token *names, int count, Token name) {
    while (--count >= 0 && !are_equal(names[count], name))
        continue;
    return count;
}

static bool is_local(const Scope *within, Token name) {
    return within && (find(within->variables, within->registers, name) >= 0 || is_local(within->outer, name));
}

static int global(Token name) {
    int index = find(globals, global_count, name);
    if (index < 0)
        reject("unknown variable", name);
    return index;
}

static void load_variable(int to, Token name) {
    int local = find(scope->variables, scope->registers, name);
    if (local >= 0) {
        emit(MOVE, to, local, 0);
    } else if (is_local(scope->outer, name)) {
        if (find(scope->captures, scope->capture_count, name) < 0) {
            if (scope->capture_count == MAX_REGISTERS)
                reject("too many captured variables", name);
            scope->captures[scope->capture_count++] = name;
        }
        emit(CAPTURED, to, find(scope->captures, scope->capture_count, name), 0);
    } else {
        emit_wide(GET_GLOBAL, to, global(name));
    }
}

static bool starts_number(Token token) {
    return token.length > 0 && strchr("0123456789", token.text[token.length > 1 && token.text[0] == '-']);
}

static Token variable_name(void) {
    Token name = next_token();
    if (name.length == 0 || strchr("()\"", name.text[0]) || starts_number(name))
        reject("expected a name", name);
    return name;
}

/* Compiles an expression into a new register, unless it is a variable that has one. */
static int operand(void) {
    int local = peek_token().length ? find(scope->variables, scope->registers, peek_token()) : -1;
    if (local >= 0) {
        next_token();
        return local;
    }
    int temporary = new_register();
    expression(temporary);
    return temporary;
}

/* Compiles expressions into new registers, up to the closing parenthesis, and counts them. */
static int arguments(void) {
    int count = 0;
    for (; !token_is(peek_token(), ")"); count++)
        expression(new_register());
    return count;
}

/* ---- Forms ---- */

/* Expressions and `let`s, up to a closing parenthesis or the end. */
static void body(int to) {
    bool has_value = false;
    while (peek_token().length > 0 && !token_is(peek_token(), ")")) {
        Token start = peek_token();
        bool is_let = accept("(") && accept("let");
        if (is_let) {
            Token name = variable_name();
            int local = new_register();
            expression(local);
            scope->variables[local] = name;
            expect(")");
        } else {
            return_to(start);
            int result = scope->registers == to + 1 ? to : new_register();
            expression(result);
            if (result != to) {
                if (token_is(peek_token(), ")"))
                    emit(MOVE, to, result, 0);
                scope->registers--;
            }
        }
        has_value = !is_let;
    }
    if (!has_value)
        load_constant(to, NIL);
    scope->registers = to + 1;
}

static void begin_function(void) {
    Scope *inner = calloc(1, sizeof *inner);
    if (!inner)
        fail("out of memory");
    inner->outer = scope;
    scope = inner;
    scope->function = new_object(FUNCTION, sizeof(Function), 0);
    *vm.top++ = from_object(scope->function);
    *vm.top++ = NIL;
    make_array(vm.top - 1, NULL, 0);
    scope->function->constants = to_object(*--vm.top);
}

/* Compiles the body, and returns the finished scope for the caller to free. */
static Scope *end_function(void) {
    int result = new_register();
    body(result);
    emit(RETURN, result, 0, 0);
    size_t size = (size_t)scope->length * sizeof(Instruction);
    scope->function->code = new_object(CODE, sizeof(Code) + size, (uint32_t)scope->length);
    memcpy(scope->function->code->instructions, scope->code, size);
    vm.top--;
    Scope *finished = scope;
    scope = scope->outer;
    return finished;
}

static void function_form(int to) {
    begin_function();
    for (expect("("); !accept(")"); scope->function->head.count++) {
        int parameter = new_register();
        scope->variables[parameter] = variable_name();
    }
    Scope *inner = end_function();
    load_constant(to, from_object(inner->function));
    for (int i = 0; i < inner->capture_count; i++)
        load_variable(new_register(), inner->captures[i]);
    emit(MAKE_CLOSURE, to, to, inner->capture_count);
    free(inner);
}

static void def_form(int to) {
    Token name = variable_name();
    if (find(globals, global_count, name) < 0) {
        if (global_count == MAX_GLOBALS)
            reject("too many globals", name);
        vm.globals[global_count] = NIL;
        globals[global_count++] = name;
    }
    expression(to);
    emit_wide(SET_GLOBAL, to, global(name));
}

static void set_form(int to) {
    Token name = variable_name();
    int local = find(scope->variables, scope->registers, name);
    if (local < 0 && is_local(scope->outer, name))
        reject("a captured variable cannot be set", name);
    expression(to);
    if (local >= 0)
        emit(MOVE, local, to, 0);
    else
        emit_wide(SET_GLOBAL, to, global(name));
}

static void if_form(int to) {
    int to_otherwise = emit_wide(JUMP_UNLESS, operand(), 0);
    scope->registers = to + 1;
    expression(to);
    int to_end = emit_wide(JUMP, 0, 0);
    land_jump(to_otherwise);
    if (token_is(peek_token(), ")"))
        load_constant(to, NIL);
    else
        expression(to);
    land_jump(to_end);
}

static void while_form(int to) {
    int start = scope->length;
    expression(to);
    int to_end = emit_wide(JUMP_UNLESS, to, 0);
    body(to);
    emit_wide(JUMP, 0, start);
    land_jump(to_end);
}

static void put_form(int to) {
    expression(to);
    int key = operand();
    emit(PUT, to, key, operand());
}

static const struct {
    const char *name;
    void (*compile)(int to);
} forms[] = {
    {"fn", function_form}, {"def", def_form}, {"set", set_form}, {"if", if_form},
    {"while", while_form}, {"put", put_form}, {"do", body},
};

enum { ANY_NUMBER };

static const struct {
    const char *name;
    Operation operation;
    int operands;
} primitives[] = {
    {"+", ADD, 2},     {"-", SUBTRACT, 2}, {"*", MULTIPLY, 2}, {"/", DIVIDE, 2},  {"%", REMAINDER, 2},
    {"<", LESS, 2},    {"=", EQUAL, 2},    {"get", GET, 2},    {"push", PUSH, 2}, {"join", JOIN, 2},
    {"pop", POP, 1},   {"length", LENGTH, 1},
    {"array", MAKE_ARRAY, ANY_NUMBER}, {"table", MAKE_TABLE, ANY_NUMBER}, {"print", PRINT, ANY_NUMBER},
};

static void primitive(int to, Operation operation, int operands) {
    if (operands == ANY_NUMBER) {
        int count = arguments();
        if (operation == MAKE_TABLE && count % 2 != 0)
            reject("a key has no value", peek_token());
        emit(operation, to, to + 1, count);
    } else {
        int first = operand();
        emit(operation, to, first, operands == 2 ? operand() : 0);
    }
}

/* What stands between a pair of parentheses. */
static void form(int to) {
    for (size_t i = 0; i < sizeof forms / sizeof *forms; i++) {
        if (accept(forms[i].name)) {
            forms[i].compile(to);
            return;
        }
    }
    for (size_t i = 0; i < sizeof primitives / sizeof *primitives; i++) {
        if (accept(primitives[i].name)) {
            primitive(to, primitives[i].operation, primitives[i].operands);
            return;
        }
    }
    expression(to);
    emit(CALL, to, arguments(), 0);
}

static void expression(int to) {
    static int nesting;
    Token token = next_token();
    if (token.length == 0 || token_is(token, ")")) {
        reject("expected an expression", token);
    } else if (token_is(token, "(")) {
        if (++nesting > MAX_NESTING)
            reject("nested too deeply", token);
        form(to);
        expect(")");
        nesting--;
    } else if (token.text[0] == '"') {
        load_constant(to, from_object(intern(token.text + 1, token.length - 2)));
    } else if (starts_number(token)) {
        char *end;
        load_constant(to, from_number(strtod(token.text, &end)));
        if (end != token.text + token.length)
            reject("malformed number", token);
    } else if (token_is(token, "nil") || token_is(token, "false") || token_is(token, "true")) {
        load_constant(to, token.text[0] == 'n' ? NIL : token.text[0] == 't' ? TRUE : FALSE);
    } else {
        load_variable(to, token);
    }
    scope->registers = to + 1;
}

Function *compile(const char *path, const char *source) {
    start_reading(path, source);
    begin_function();
    Scope *program = end_function();
    if (peek_token().length > 0)
        reject("nothing to close", peek_token());
    Function *function = program->function;
    free(program);
    return function;
}
