/* The evaluator. A scope is a list of (name . value) pairs, innermost first;
 * globals live in their symbols. Calls in tail position take no C stack. */
#include "lisp.h"

static Value *find_variable(Value name, Value scope) {
    for (; scope != NIL; scope = ((Pair *)scope)->cdr) {
        Pair *binding = (Pair *)((Pair *)scope)->car;
        if (binding->car == name)
            return &binding->cdr;
    }
    Symbol *symbol = expect(&symbol_type, name);
    if (!symbol->is_defined)
        fail("%s is not defined", symbol->name);
    return &symbol->global;
}

static Value bind(Value name, Value value, Value scope) {
    return cons(cons(name, value), scope);
}

/* A symbol in place of the rest of the parameters takes the rest of the arguments. */
static Value bind_arguments(const Closure *closure, Value arguments) {
    Value scope = closure->scope, names = closure->parameters;
    for (; is_a(&pair_type, names); names = cdr(names), arguments = cdr(arguments)) {
        if (arguments == NIL)
            fail("too few arguments");
        scope = bind(car(names), car(arguments), scope);
    }
    if (names != NIL)
        return bind(names, arguments, scope);
    if (arguments != NIL)
        fail("too many arguments");
    return scope;
}

static Value eval_each(Value forms, Value scope) {
    Value values = NIL, *end = &values;
    for (; forms != NIL; forms = cdr(forms))
        end = append_to(end, eval(car(forms), scope));
    return values;
}

/* No scope is an integer, so this one can say that a Tail's form is a value already. */
enum { EVALUATED = 1 };

static Tail result(Value value) {
    return (Tail){value, EVALUATED};
}

/* (begin form...) */
static Tail eval_begin(Value forms, Value scope) {
    if (forms == NIL)
        return result(NIL);
    for (; cdr(forms) != NIL; forms = cdr(forms))
        eval(car(forms), scope);
    return (Tail){car(forms), scope};
}

/* (quote form) */
static Tail eval_quote(Value operands, Value scope) {
    (void)scope;
    return result(car(operands));
}

/* (if test then else...) */
static Tail eval_if(Value operands, Value scope) {
    if (eval(car(operands), scope) != NIL)
        return (Tail){second(operands), scope};
    return eval_begin(cdr(cdr(operands)), scope);
}

/* (cond (test form...)...) */
static Tail eval_cond(Value clauses, Value scope) {
    for (; clauses != NIL; clauses = cdr(clauses))
        if (eval(car(car(clauses)), scope) != NIL)
            return eval_begin(cdr(car(clauses)), scope);
    return result(NIL);
}

/* (lambda parameters form...) */
static Tail eval_lambda(Value operands, Value scope) {
    return result(new_closure(car(operands), cdr(operands), scope));
}

/* (let ((name form)...) form...), where each binding sees the earlier ones */
static Tail eval_let(Value operands, Value scope) {
    for (Value rest = car(operands); rest != NIL; rest = cdr(rest))
        scope = bind(car(car(rest)), eval(second(car(rest)), scope), scope);
    return eval_begin(cdr(operands), scope);
}

/* (define name form) or (define (name parameter...) form...), always a global */
static Tail eval_define(Value operands, Value scope) {
    Value target = car(operands);
    if (is_a(&pair_type, target))
        define_global(car(target), new_closure(cdr(target), cdr(operands), scope));
    else
        define_global(target, eval(second(operands), scope));
    return result(NIL);
}

/* (set! name form) */
static Tail eval_set(Value operands, Value scope) {
    Value value = eval(second(operands), scope);
    *find_variable(car(operands), scope) = value;
    return result(value);
}

void define_special_forms(void) {
    static const Builtin forms[] = {
        {"begin", .special_form = eval_begin},   {"quote", .special_form = eval_quote},
        {"if", .special_form = eval_if},         {"cond", .special_form = eval_cond},
        {"lambda", .special_form = eval_lambda}, {"let", .special_form = eval_let},
        {"define", .special_form = eval_define}, {"set!", .special_form = eval_set},
    };
    define_builtins(forms, sizeof forms / sizeof *forms);
}

static Tail step(Value form, Value scope) {
    if (is_a(&symbol_type, form))
        return result(*find_variable(form, scope));
    if (!is_a(&pair_type, form))
        return result(form);

    Value callee = eval(car(form), scope);
    if (is_a(&builtin_type, callee)) {
        const Builtin *builtin = (Builtin *)callee;
        if (builtin->special_form)
            return builtin->special_form(cdr(form), scope);
        return result(builtin->primitive(eval_each(cdr(form), scope)));
    }
    const Closure *closure = expect(&closure_type, callee);
    return eval_begin(closure->body, bind_arguments(closure, eval_each(cdr(form), scope)));
}

Value eval(Value form, Value scope) {
    static int depth;
    if (++depth > MAX_DEPTH)
        fail("recursion too deep");
    Tail tail = {form, scope};
    while (tail.scope != EVALUATED)
        tail = step(tail.form, tail.scope);
    depth--;
    return tail.form;
}
