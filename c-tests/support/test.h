/* Cases, checks and helpers for the C tests. See ../README.md. */
#ifndef TEST_H
#define TEST_H

#include <gleaner.h>

#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>
#include <unistd.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KB ((size_t)1 << 10)
#define MB ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof *(array))

/* Gives a function a frame of its own, so that its locals die when it returns. */
#define NOINLINE __attribute__((noipa))

/* Keeps a value in a register or on the stack up to this point. */
#define KEEP(value) __asm__ volatile("" : : "g"(value) : "memory")

/* ---- Cases and checks (case.c) ---- */

#define TEST(name)                                                                                                     \
    static void test_##name(void);                                                                                     \
    __attribute__((constructor)) static void enrol_##name(void) { enrol_case(#name, test_##name); }                    \
    static void test_##name(void)

#define FAIL(...) fail_case(__FILE__, __LINE__, __VA_ARGS__)
#define SKIP(reason) skip_case(reason)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s", #condition))

/* These compare integers or pointers as signed 64-bit numbers, and print both on failure. */
#define CHECK_EQ(left, right) CHECK_ORDER(left, ==, right)
#define CHECK_NE(left, right) CHECK_ORDER(left, !=, right)
#define CHECK_LT(left, right) CHECK_ORDER(left, <, right)
#define CHECK_LE(left, right) CHECK_ORDER(left, <=, right)
#define CHECK_GT(left, right) CHECK_ORDER(left, >, right)
#define CHECK_GE(left, right) CHECK_ORDER(left, >=, right)

#define CHECK_ORDER(left, order, right)                                                                                \
    do {                                                                                                               \
        long long left_ = AS_NUMBER(left), right_ = AS_NUMBER(right);                                                  \
        if (!(left_ order right_))                                                                                     \
            FAIL("%s %s %s, with %lld and %lld", #left, #order, #right, left_, right_);                                \
    } while (0)

/* Class 5 is a pointer, which 32-bit C will not widen in one cast. */
#ifdef __cplusplus
#define AS_NUMBER(value) ((long long)(value))
#else
#define AS_NUMBER(value)                                                                                               \
    ((long long)__builtin_choose_expr(__builtin_classify_type(value) == 5, (uintptr_t)(value), (value)))
#endif

#define CHECK_CONTAINS(text, part) check_contains(__FILE__, __LINE__, text, part)

/* Starts the case again in a new image of the program, run by this path, or by its own if that is NULL. */
__attribute__((noreturn)) void restart(const char *path);
bool is_restarted(void);

void enrol_case(const char *name, void (*body)(void));
__attribute__((noreturn, format(printf, 3, 4))) void fail_case(const char *file, int line, const char *format, ...);
__attribute__((noreturn)) void skip_case(const char *reason);
void check_contains(const char *file, int line, const char *text, const char *part);

/* ---- Life and death (witness.c, heap.c) ---- */

/* Watches one object without keeping it alive. A process may have 4096. */
typedef struct witness witness;

/* Allocates a patterned object, and stores the only pointer to it in *slot. */
witness *plant(void *slot, size_t size);

/* The same, but the pointer is offset bytes past the object's start. */
witness *plant_inside(void *slot, size_t size, size_t offset);

/* Watches the object that *slot points to the start of. It must not change afterwards. */
witness *watch(void *slot, size_t size);

/* Collects, overwrites free memory, and tells whether the object is still there, unchanged. */
bool survives(const witness *object);

/* Tells the same without collecting. */
bool is_intact(const witness *object);

/* Tells whether a collection has found the object dead. */
bool has_died(const witness *object);

/* The object's address. The copy that this leaves behind may keep it alive. */
void *address_of(const witness *object);
uintptr_t hidden_address_of(const witness *object);

/* Checks that an object lives while *slot points to it, and dies after. */
#define CHECK_KEEPS_ALIVE(slot) check_keeps_alive(__FILE__, __LINE__, (void *)(slot))
void check_keeps_alive(const char *file, int line, void *slot);

/* Checks that an object lives while *slot points to it, in a collection that another thread runs. */
#define CHECK_KEPT_WHILE_STOPPED(slot) CHECK(survives_elsewhere(plant((void *)(slot), 48)))
bool survives_elsewhere(const witness *object);

/* Allocates and drops about this many bytes, in objects of this size filled with junk. */
void churn(size_t bytes, size_t size);

GC_stats statistics(void);

/* A list of this many two-word links, each holding its distance from the end, and a check that it is whole. */
void *make_list(size_t length);
void check_list(const void *list, size_t length);

/* ---- Hiding and patterns (memory.c) ---- */

/* Clears dead frames and scratch registers of stale pointers. It needs 40 KiB of stack. */
void scrub(void);

/* Runs a full collection. This and the next are inlined, since a frame of their own would escape the scrubbing. */
static inline __attribute__((always_inline)) void collect(void) {
    scrub();
    GC_gcollect();
}

/* Collects, and tells whether the object was found dead. */
static inline __attribute__((always_inline)) bool is_reclaimed(const witness *object) {
    collect();
    return has_died(object);
}

/* A form of a pointer that the collector does not recognise, and back. */
uintptr_t hide(const void *pointer);
void *reveal(uintptr_t hidden);

/* Zeroed pages from mmap, which only the preload library scans. */
void *map_pages(size_t size);

bool is_filled(const void *memory, int byte, size_t size);

/* The next number of a seeded sequence. */
uint64_t next_random(uint64_t *state);

/* ---- The process (process.c) ---- */

/* Runs body in a forked child. Returns its exit status, or 128 plus the signal that ended it. */
int in_child(void (*body)(void));
int wait_for_child(pid_t child);

/* Diverts stderr, then restores it and returns what was written. */
void capture_stderr(void);
const char *captured_stderr(void);

/* The file's text, from malloc. */
char *read_text(const char *path);
void write_text(const char *path, const char *text);
size_t count_matches(const char *text, const char *part);

/* A number from /proc/self/status, such as "Threads" or "VmRSS" (in KiB). */
size_t process_status(const char *field);

/* Covers a folder with an empty one, for this process alone. Skips the case if that is not allowed. */
void cover_folder(const char *path);

/* Makes one system call fail in every thread, or kill the process if error is 0. Skips the case if it cannot. */
void refuse_call(unsigned call, unsigned error);

/* dlopen and dlsym, failing the case if they fail. */
void *open_library(const char *name);
void *find_symbol(void *library, const char *name);

/* Starts a thread with libc's own pthread_create, as another library would. */
pthread_t start_foreign_thread(void *(*body)(void *), void *argument);
void *join_foreign_thread(pthread_t thread);

/* How many of the process's threads have this name, and the id of one of them. */
size_t count_threads_named(const char *name, pid_t *one);

/* Threads take turns by moving a counter forward. */
void reach_stage(int stage);
void await_stage(int stage);

/* A thread that moves the pointer in *slot to its own stack, reaches stage 1, and holds it until stage 2. It allocates nothing. */
void *hold_between_stages(void *slot);

#ifdef __cplusplus
}
#endif

#endif
