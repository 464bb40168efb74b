/* Programs compiled with libgc's own headers, its C++ ones among them. */
//@ link = ["shared", "static", "libgc"]

/* These come first, so that they include libgc's gc.h and not Gleaner's. */
#if __has_include(<gc/gc_cpp.h>)
#define GC_INCLUDE_NEW
#include <gc/gc_allocator.h>
#include <gc/gc_cpp.h>
#define HAVE_LIBGC_HEADERS
#endif

#include "test.h"

#ifdef HAVE_LIBGC_HEADERS
#include <vector>

namespace {

struct Plain : gc {
    void *field = nullptr;
};

int cleanups;

struct Cleaned : gc_cleanup {
    Cleaned *self = this;
    ~Cleaned() override { cleanups++; }
};

Plain *volatile plain;
Cleaned *volatile cleaned;

NOINLINE void make_cleaned() {
    cleaned = new Cleaned;
}

void check_classes() {
    plain = new Plain;
    CHECK_KEEPS_ALIVE(&plain->field);
    plain = new (PointerFreeGC) Plain;
    CHECK(is_reclaimed(plant(&plain->field, 48)));
    plain = new (NoGC) Plain;
    witness *inner = plant(&plain->field, 48);
    plain = nullptr;
    CHECK(survives(inner));
}

void check_destructors() {
    make_cleaned();
    collect();
    CHECK_EQ(cleanups, 0);
    cleaned = nullptr;
    collect();
    CHECK_EQ(cleanups, 1);

    make_cleaned();
    delete cleaned;
    cleaned = nullptr;
    collect();
    CHECK_EQ(cleanups, 2);
}

template <typename Allocator> void check_vector() {
    std::vector<void *, Allocator> pointers(1);
    witness *first = plant(&pointers[0], 48);
    while (pointers.size() < 5000)
        pointers.push_back(nullptr);
    CHECK(survives(first));
    CHECK_KEEPS_ALIVE(&pointers.back());
}

} // namespace

#define WITH_LIBGC_HEADERS(check) GC_INIT() check
#else
#define WITH_LIBGC_HEADERS(check) SKIP("libgc's headers are not installed")
#endif

TEST(a_class_derived_from_gc_is_placed_as_asked) {
    WITH_LIBGC_HEADERS(check_classes());
}

TEST(gc_cleanup_runs_the_destructor_once_whether_collected_or_deleted) {
    WITH_LIBGC_HEADERS(check_destructors());
}

TEST(a_vector_with_gc_allocator_keeps_its_elements) {
    WITH_LIBGC_HEADERS(check_vector<gc_allocator<void *>>());
}

TEST(a_vector_with_traceable_allocator_keeps_its_elements) {
    WITH_LIBGC_HEADERS(check_vector<traceable_allocator<void *>>());
}
