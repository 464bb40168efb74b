/* Handlers that leave by throwing or jumping, as those of Nix and ECL do. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_inline.h>
#include <gc_mark.h>
#include <gc_typed.h>

#include <csetjmp>
#include <new>

namespace {

const size_t LIMIT = 4 * MB, TOO_MUCH = 64 * MB;

void *global;
void *volatile blocks[LIMIT / KB];
std::jmp_buf escape;

void *throw_bad_alloc(size_t) {
    throw std::bad_alloc();
}

void *jump_out(size_t) {
    std::longjmp(escape, 1);
}

void start(GC_oom_func handler) {
    GC_INIT();
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_max_heap_size(LIMIT);
    GC_set_oom_fn(handler);
    CHECK(GC_get_oom_fn() == handler);
}

/* Each way in to the allocator, asked for too much. */
void *(*const requests[])() = {
    [] { return GC_malloc(TOO_MUCH); },
    [] { return GC_malloc_atomic(TOO_MUCH); },
    [] { return GC_malloc_uncollectable(TOO_MUCH); },
    [] { return GC_malloc_ignore_off_page(TOO_MUCH); },
    [] { return GC_memalign(64, TOO_MUCH); },
    [] { return GC_realloc(GC_malloc(16), TOO_MUCH); },
    [] { return GC_generic_malloc(TOO_MUCH, GC_I_NORMAL); },
    [] { return GC_malloc_kind(TOO_MUCH, GC_I_PTRFREE); },
    [] { return GC_malloc_explicitly_typed(TOO_MUCH, GC_DS_LENGTH); },
    [] { return GC_debug_malloc(TOO_MUCH, GC_EXTRAS); },
    [] { return GC_malloc(SIZE_MAX); },
};

void *fill_the_heap() {
    for (auto &block : blocks)
        block = GC_malloc(2 * KB - 16);
    return nullptr;
}

bool throws(void *(*request)()) {
    try {
        KEEP(request());
        return false;
    } catch (const std::bad_alloc &) {
        return true;
    }
}

NOINLINE bool jumps(void *(*request)()) {
    if (setjmp(escape))
        return true;
    KEEP(request());
    return false;
}

void check_recovery_from_a_full_heap(bool (*escapes)(void *(*)())) {
    for (int round = 0; round < 3; round++) {
        CHECK(escapes(fill_the_heap));
        for (auto &block : blocks)
            block = nullptr;
        collect();
        CHECK_KEEPS_ALIVE(&global);
    }
}

} // namespace

TEST(an_exception_passes_through_every_allocation_function) {
    start(throw_bad_alloc);
    for (auto request : requests)
        CHECK(throws(request));
    CHECK_KEEPS_ALIVE(&global);
}

TEST(longjmp_leaves_every_allocation_function) {
    start(jump_out);
    for (auto request : requests)
        CHECK(jumps(request));
    CHECK_KEEPS_ALIVE(&global);
}

//@ stress = 500
TEST(a_full_heap_is_usable_again_after_an_exception) {
    start(throw_bad_alloc);
    check_recovery_from_a_full_heap(throws);
}

//@ stress = 500
TEST(a_full_heap_is_usable_again_after_longjmp) {
    start(jump_out);
    check_recovery_from_a_full_heap(jumps);
}

TEST(a_handler_may_raise_the_limit_and_allocate) {
    start([](size_t size) {
        GC_set_max_heap_size(4 * size);
        return GC_malloc_atomic(size);
    });
    void *object = GC_malloc_atomic(2 * LIMIT);
    CHECK(object != nullptr);
    CHECK_GE(GC_size(object), 2 * LIMIT);
}

TEST(the_default_handler_can_be_called_and_returns_null) {
    CHECK(GC_get_oom_fn()(16) == nullptr);
}

//@ status = 1
//@ stderr = ["(?i)memory"]
TEST(abort_on_oom_says_so_and_exits) {
    GC_abort_on_oom();
}
