/* gc_cpp.h and gc_allocator.h: Gleaner's, and for one case libgc's own. */
//@ link = ["shared", "static", "libgc"]

/* These come first, so that libgc's include its gc.h and not Gleaner's. */
#if defined(WANTS_LIBGC_HEADERS) && __has_include("/usr/include/gc/gc_cpp.h")
#define GC_INCLUDE_NEW
#include "/usr/include/gc/gc_allocator.h"
#include "/usr/include/gc/gc_cpp.h"
#define HAS_LIBGC_HEADERS
#else
#include <gc/gc_allocator.h>
#include <gc/gc_cpp.h>
#endif

#include "test.h"

#include <gc/gc_mark.h>

#include <map>
#include <memory>
#include <string>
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

//@ flags = ["-DWANTS_LIBGC_HEADERS"]
TEST(a_program_compiled_with_libgcs_headers_works) {
#ifndef HAS_LIBGC_HEADERS
    SKIP("libgc's headers are not installed");
#endif
    GC_INIT();
    check_classes();
    check_destructors();
    check_vector<gc_allocator<void *>>();
    check_vector<traceable_allocator<void *>>();
}

#ifndef WANTS_LIBGC_HEADERS

TEST(a_class_derived_from_gc_is_placed_as_asked) {
    GC_INIT();
    check_classes();
}

TEST(gc_cleanup_runs_the_destructor_once_whether_collected_or_deleted) {
    GC_INIT();
    check_destructors();
}

TEST(a_vector_with_gc_allocator_keeps_its_elements) {
    GC_INIT();
    check_vector<gc_allocator<void *>>();
    check_vector<gc_allocator_ignore_off_page<void *>>();
}

TEST(a_vector_with_traceable_allocator_keeps_its_elements) {
    GC_INIT();
    check_vector<traceable_allocator<void *>>();
}

namespace {

enum { ATOMIC, NORMAL, UNCOLLECTABLE };

struct Pixel {
    char red, green, blue;
};

struct alignas(256) Aligned {
    void *field;
};

struct Polymorphic {
    virtual ~Polymorphic() {}
    long padding[5];
};

/* Its gc_cleanup does not lie at its start. */
struct CleanedLater : Polymorphic, Cleaned {};

/* A container of a type that is still incomplete. */
struct Tree {
    std::vector<Tree, gc_allocator<Tree>> children;
};

struct Throwing : gc {
    static witness *held;
    void *field;
    Throwing() {
        held = plant(&field, 48);
        throw 1;
    }
};

witness *Throwing::held;

template <typename Exception, typename Action> bool throws(Action action) {
    try {
        action();
    } catch (const Exception &) {
        return true;
    }
    return false;
}

int kind_of(void *object) {
    return GC_get_kind_and_size(GC_base(object), nullptr);
}

void add_ten(void *, void *data) {
    *static_cast<int *>(data) += 10;
}

NOINLINE void make_and_drop_cleaned() {
    KEEP(new CleanedLater);
    KEEP(::new (UseGC, add_ten, &cleanups) Cleaned);
    KEEP(new (GC, add_ten, &cleanups) int[4]);
}

} // namespace

GC_DECLARE_PTRFREE(Pixel);

TEST(any_type_and_any_array_is_placed_as_asked) {
    GC_INIT();
    CHECK_EQ(kind_of(new (UseGC) void *), NORMAL);
    CHECK_EQ(kind_of(new (PointerFreeGC) int[9]), ATOMIC);
    CHECK_EQ(kind_of(new (NoGC) void *[9]), UNCOLLECTABLE);
    CHECK_EQ(kind_of(new Plain[9]), NORMAL);
    CHECK_EQ(kind_of(new (NoGC) Plain[9]), UNCOLLECTABLE);
    alignas(Plain) char place[sizeof(Plain)];
    CHECK_EQ(new (place) Plain, place);
}

TEST(a_clean_up_function_takes_the_place_of_the_destructor) {
    GC_INIT();
    make_and_drop_cleaned();
    collect();
    CHECK_EQ(cleanups, 1 + 10 + 10);
    { Cleaned on_the_stack; }
    CHECK_EQ(cleanups, 22);
}

template <typename Action> static void check_frees_on_throw(Action action) {
    CHECK(throws<int>(action));
    // An uncollectable object that had been left behind would keep this one.
    CHECK(is_reclaimed(Throwing::held));
}

TEST(an_object_whose_constructor_throws_is_freed) {
    GC_INIT();
    check_frees_on_throw([] { KEEP(new (NoGC) Throwing); });
    check_frees_on_throw([] { KEEP(new (NoGC) Throwing[1]); });
    check_frees_on_throw([] { KEEP(::new (NoGC) Throwing); });
    check_frees_on_throw([] { KEEP(::new (NoGC) Throwing[1]); });
}

TEST(only_types_without_pointers_go_unscanned) {
    GC_INIT();
    CHECK_EQ(kind_of(gc_allocator<char>().allocate(40)), ATOMIC);
    CHECK_EQ(kind_of(gc_allocator<Pixel>().allocate(40)), ATOMIC);
    CHECK_EQ(kind_of(gc_allocator<char *>().allocate(40)), NORMAL);
    CHECK_EQ(kind_of(traceable_allocator<char>().allocate(40)), UNCOLLECTABLE);
}

TEST(the_allocators_serve_every_sort_of_container) {
    GC_INIT();
    using Text = std::basic_string<char, std::char_traits<char>, gc_allocator<char>>;
    using Owner = std::unique_ptr<int>;
    std::map<Text, Owner, std::less<Text>, traceable_allocator<std::pair<const Text, Owner>>> map;
    map.emplace(Text(100, 'k'), Owner(new int(7)));
    auto shared = std::allocate_shared<Tree>(gc_allocator<void>());
    shared->children.resize(3);
    collect();
    churn(64 * KB, 100);
    CHECK_EQ(*map.at(Text(100, 'k')), 7);
    CHECK_EQ(shared->children.size(), 3);
    CHECK(gc_allocator<int>() == gc_allocator<char>());
    CHECK(!(traceable_allocator<int>() != traceable_allocator<char>()));
}

template <typename Allocator> static void check_alignment() {
    for (size_t count = 1; count < 5; count++) {
        std::vector<Aligned, Allocator> vector(count);
        CHECK_EQ(reinterpret_cast<uintptr_t>(vector.data()) % alignof(Aligned), 0);
        CHECK_KEEPS_ALIVE(&vector.back().field);
    }
}

//@ link = ["shared", "static"]
TEST(the_allocators_honour_a_large_alignment) {
    check_alignment<gc_allocator<Aligned>>();
    check_alignment<traceable_allocator<Aligned>>();
}

//@ link = ["shared", "static"]
TEST(a_request_that_cannot_be_met_throws_bad_alloc) {
    GC_set_max_heap_size(8 * MB);
    CHECK(throws<std::bad_alloc>([] { KEEP(new (UseGC) char[64 * MB]); }));
    CHECK(throws<std::bad_alloc>([] { KEEP(new Plain[8 * MB]); }));
    CHECK(throws<std::bad_alloc>([] { gc_allocator<char>().allocate(64 * MB); }));
    // In bytes, this count wraps around to 4.
    CHECK(throws<std::bad_alloc>([] { traceable_allocator<int>().allocate(SIZE_MAX / 4 + 2); }));
}

#endif
