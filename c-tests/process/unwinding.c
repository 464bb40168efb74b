/* A profiler's handler may unwind from any instruction of the library. The trap flag visits them all. */
//@ modes = ["plain"]
//@ link = ["shared"]
#include "test.h"

#include <dlfcn.h>
#include <execinfo.h>
#include <signal.h>
#include <ucontext.h>

#ifdef __x86_64__
#define PROGRAM_COUNTER REG_RIP
#else
#define PROGRAM_COUNTER REG_EIP
#endif

enum { TRAP_FLAG = 0x100, SLOTS = 1 << 16 };

struct bases {
    void *text, *data, *function;
};
const void *_Unwind_Find_FDE(void *address, struct bases *bases);

static void *library, *outer_frame;
static volatile bool is_stepping;
static char **visited;
static size_t unwound;

/* The linker's stubs and the compiler's helpers have no table, and the unwinder stops at those. */
static bool is_described_code_of_the_library(void *address) {
    Dl_info found;
    struct bases bases;
    return dladdr(address, &found) && found.dli_fbase == library && _Unwind_Find_FDE(address, &bases) != NULL;
}

static void unwind_from_here(int signal_number, siginfo_t *info, void *context) {
    (void)signal_number, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    registers[REG_EFL] = is_stepping ? registers[REG_EFL] | TRAP_FLAG : registers[REG_EFL] & ~TRAP_FLAG;
    char *here = (char *)registers[PROGRAM_COUNTER];
    char **slot = &visited[(uintptr_t)here % SLOTS];
    if (*slot == here)
        return;
    *slot = here;
    if (!is_described_code_of_the_library(here))
        return;
    int error = errno;
    void *frames[64];
    int depth = backtrace(frames, COUNT(frames));
    while (depth > 0 && frames[depth - 1] != outer_frame)
        depth--;
    if (depth == 0)
        FAIL("the stack is lost at offset %#tx of the library", here - (char *)library);
    unwound++;
    errno = error;
}

static NOINLINE void step_through(void (*work)(void)) {
    outer_frame = __builtin_return_address(0);
    is_stepping = true;
    raise(SIGTRAP);
    work();
    is_stepping = false;
}

static void allocate_and_collect(void) {
    for (size_t size = 8; size < 10 * KB; size *= 8)
        GC_free(GC_realloc(GC_malloc(size), 4 * size));
    KEEP(GC_malloc_atomic(8));
    GC_gcollect();
}

TEST(the_stack_can_be_unwound_from_every_instruction_of_allocation_and_collection) {
    /* Each step is slow, so there is little to scan. */
    GC_set_no_dls(1);
    GC_gcollect();
    GC_clear_roots();
    visited = map_pages(SLOTS * sizeof *visited);
    /* The first call loads the unwinder, which no handler may do. */
    backtrace(&outer_frame, 1);
    Dl_info found;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "GC_collect"), &found));
    library = found.dli_fbase;
    CHECK_EQ(sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = unwind_from_here, .sa_flags = SA_SIGINFO}, NULL), 0);
    step_through(allocate_and_collect);
    CHECK_GT(unwound, 1000);
}
