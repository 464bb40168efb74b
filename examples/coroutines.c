/* Coroutines whose lists are reachable only from their own stacks.
 *
 * The collector finds a running coroutine's stack by itself. A suspended one's is just memory from mmap,
 * so it is registered once, when the coroutine is made. Switching needs no call. */
#include <gleaner.h>

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { COROUTINES = 20, STEPS = 100 };

/* The saved registers may hold the only pointer to an object, so they are registered with the stack. */
typedef struct {
    char stack[64 * 1024];
    ucontext_t context;
    bool finished;
    long sum;
} coroutine;

typedef struct link {
    struct link *next;
    long value;
} link;

static ucontext_t scheduler;
static coroutine *running;

static void require(bool succeeded, const char *what) {
    if (!succeeded) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static void yield(void) {
    require(swapcontext(&running->context, &scheduler) == 0, "swapcontext");
}

static void build_and_sum(void) {
    link *list = NULL;
    for (long value = 1; value <= STEPS; value++) {
        link *first = GC_MALLOC(sizeof *first);
        require(first != NULL, "GC_MALLOC");
        *first = (link){list, value};
        list = first;
        yield();
    }
    for (; list; list = list->next)
        running->sum += list->value;
    running->finished = true;
}

static void prepare(coroutine *self, void (*body)(void)) {
    require(getcontext(&self->context) == 0, "getcontext");
    self->context.uc_stack = (stack_t){.ss_sp = self->stack, .ss_size = sizeof self->stack};
    self->context.uc_link = &scheduler;
    makecontext(&self->context, body, 0);
}

static coroutine *spawn(void (*body)(void)) {
    coroutine *self = mmap(NULL, sizeof *self, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(self != MAP_FAILED, "mmap");
    require(GC_register_stack(self, sizeof *self) == 0, "GC_register_stack");
    prepare(self, body);
    return self;
}

static void resume(coroutine *next) {
    running = next;
    require(swapcontext(&scheduler, &next->context) == 0, "swapcontext");
}

static void dispose(coroutine *self) {
    GC_unregister_stack(self);
    munmap(self, sizeof *self);
}

int main(void) {
    coroutine *all[COROUTINES];
    for (int i = 0; i < COROUTINES; i++)
        all[i] = spawn(build_and_sum);

    while (!all[0]->finished) {
        for (int i = 0; i < COROUTINES; i++)
            resume(all[i]);
        GC_collect();
    }

    int correct = 0;
    for (int i = 0; i < COROUTINES; i++) {
        correct += all[i]->sum == STEPS * (STEPS + 1) / 2;
        dispose(all[i]);
    }
    printf("%d of %d coroutines kept their lists\n", correct, COROUTINES);
    return correct == COROUTINES ? EXIT_SUCCESS : EXIT_FAILURE;
}
