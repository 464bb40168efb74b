/* All the work is done on one fiber, beside a pool of idle stacks. Their guard pages
 * give the process tens of thousands of mappings. */
#include "list.h"

#include <sys/mman.h>
#include <ucontext.h>

enum { STACKS = 15000, STACK_SIZE = 64 * 1024, GUARD_SIZE = 4096, LIVE_LINKS = 100000 };

static uint64_t sum;

static void work(void) {
    Link *live = list_new(LIVE_LINKS, sizeof(Link));
    sum = list_churn(1500 * MIB);
    sum += list_sum(live);
}

static char *stack_new(void) {
    char *stack = mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(stack != MAP_FAILED && mprotect(stack, GUARD_SIZE, PROT_NONE) == 0, "cannot map a stack");
    return stack;
}

static void *set_stack_base(void *base) {
    GC_set_stackbottom(NULL, base);
    return NULL;
}

int main(void) {
    START_ALLOCATOR();
    char *stacks[STACKS];
    for (size_t i = 0; i < STACKS; i++)
        stacks[i] = stack_new();

    ucontext_t scheduler, fiber;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stacks[STACKS / 2], .ss_size = STACK_SIZE};
    fiber.uc_link = &scheduler;
    makecontext(&fiber, work, 0);

    /* The main stack holds no object, so nothing has to scan it meanwhile. */
    struct GC_stack_base main_base, fiber_base = {stacks[STACKS / 2] + STACK_SIZE};
    GC_get_my_stackbottom(&main_base);
    GC_call_with_alloc_lock(set_stack_base, &fiber_base);
    swapcontext(&scheduler, &fiber);
    GC_call_with_alloc_lock(set_stack_base, &main_base);
    finish(sum);
}
