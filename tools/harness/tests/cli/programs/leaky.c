/* Leaks in each way that its arguments name. The sizes are the same on every target. */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define OWN_FRAME __attribute__((noipa))

typedef struct Node {
    struct Node *volatile next;
} Node;

static void *volatile sink;
static void *volatile kept;
static __thread void *volatile kept_by_thread;

/* Also keeps the allocation from being optimised away or made a tail call. */
static inline void lose(void *block) {
    sink = block;
    sink = NULL;
}

static OWN_FRAME void leak_large(void) {
    lose(malloc(100000)); /* the large leak */
}

static OWN_FRAME void leak_in_a_loop(void) {
    for (volatile int i = 0; i < 10; i++)
        lose(malloc(33));
}

static OWN_FRAME Node *new_node(Node *next) {
    Node *node = calloc(1, 40);
    node->next = next;
    return node;
}

static OWN_FRAME void leak_list(void) {
    Node *list = NULL;
    for (volatile int i = 0; i < 5; i++)
        list = new_node(list);
    lose(list);
}

static OWN_FRAME void leak_cycle(void) {
    Node *last = new_node(NULL);
    last->next = new_node(new_node(last));
}

static OWN_FRAME Node *leak_owner(void) {
    Node *owner = calloc(1, 24);
    lose(owner);
    return owner;
}

static OWN_FRAME void leak_an_owner_and_its_node(void) {
    leak_owner()->next = new_node(NULL);
}

static OWN_FRAME void leak_from_the_whole_family(void) {
    void *aligned = NULL;
    lose(realloc(new_node(NULL), 700));
    lose(calloc(7, 11));
    lose(strdup("twelve bytes"));
    lose(aligned_alloc(256, 512));
    if (posix_memalign(&aligned, 64, 19) == 0)
        lose(aligned);
}

static OWN_FRAME void *leak_and_end(void *unused) {
    lose(malloc(55));
    return unused;
}

static OWN_FRAME void leak_in_a_thread(void) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, leak_and_end, NULL) == 0)
        pthread_join(thread, NULL);
}

/* The name that C++ gives to shop::Cart::add(int). */
void cart_add(void) __asm__("_ZN4shop4Cart3addEi");

OWN_FRAME void cart_add(void) {
    lose(malloc(21));
}

/* Its name is also how C++ mangles the type float. */
static OWN_FRAME void f(void) {
    lose(malloc(5));
}

static OWN_FRAME void keep_or_free_everything(void) {
    kept = new_node(new_node(NULL));
    kept_by_thread = new_node(NULL);
    free(new_node(NULL));
}

/* The parent waits and leaves; the child goes on to the remaining arguments. */
static void go_on_in_a_child(void) {
    if (fork() != 0) {
        wait(NULL);
        exit(0);
    }
}

static void fail(void) { exit(9); }
static void quit(void) { _exit(4); }

static const struct {
    const char *name;
    void (*act)(void);
} acts[] = {
    {"large", leak_large},        {"loop", leak_in_a_loop},
    {"list", leak_list},          {"cycle", leak_cycle},
    {"thread", leak_in_a_thread}, {"family", leak_from_the_whole_family},
    {"mangled", cart_add},        {"clean", keep_or_free_everything},
    {"fork", go_on_in_a_child},   {"fail", fail},
    {"quit", quit},               {"short", f},
    {"owner", leak_an_owner_and_its_node},
};

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++)
        for (size_t j = 0; j < sizeof acts / sizeof *acts; j++)
            if (strcmp(argv[i], acts[j].name) == 0)
                acts[j].act();
    return 0;
}
