/* Builds heaps of known shapes, for the harness's inspect.rs. Its first argument says which. */
#include <gleaner.h>

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define OWN_FRAME __attribute__((noipa))

typedef struct Fork {
    void *left, *right;
} Fork;

static void trace_fork(void *object, GC_tracer *tracer) {
    GC_trace(tracer, ((Fork *)object)->left);
    GC_trace(tracer, ((Fork *)object)->right);
}

static const GC_type top = {"Top", trace_fork, NULL}, side = {"Side", trace_fork, NULL};
static const GC_type bottom = {"Bottom", NULL, NULL}, garbage = {"Garbage", NULL, NULL};
static const GC_type odd = {"\"q\" \\ \n \xff \xc3\xa9 \xf0\x9f\x8c\xbe", NULL, NULL}, nameless = {NULL, NULL, NULL};

static void *volatile diamond, *volatile table, *volatile list;
static __thread void *volatile per_thread;

static void *new_fork(const GC_type *type, void *left, void *right) {
    Fork *fork = GC_new(type, sizeof *fork);
    *fork = (Fork){left, right};
    return fork;
}

static OWN_FRAME void build_shapes(void) {
    void *shared = GC_new(&bottom, 1000);
    diamond = new_fork(&top, new_fork(&side, shared, NULL), new_fork(&side, NULL, shared));
    char *slots = table = GC_malloc(300);
    *(void **)(slots + 40) = GC_new(&odd, 8);
    *(void **)(slots + 80) = GC_new(&nameless, 8);
    per_thread = GC_malloc_atomic(500);
    GC_new(&garbage, 8);
}

static OWN_FRAME void build_list(size_t length) {
    while (length--) {
        void **link = GC_malloc(24);
        *link = list;
        list = link;
    }
}

static OWN_FRAME void clear_dead_frames(void) {
    char frames[16 << 10];
    explicit_bzero(frames, sizeof frames);
}

static void collect(int times) {
    while (times--)
        GC_gcollect();
}

int main(int argc, char **argv) {
    const char *act = argc > 1 ? argv[1] : "";
    GC_init();
    if (strcmp(act, "shapes") == 0) {
        build_shapes();
    } else if (strcmp(act, "list") == 0) {
        build_list(20000);
    } else if (strcmp(act, "churn") == 0) {
        build_list(20000);
        for (int i = 0; i < 100000; i++)
            GC_malloc(200);
        collect(1);
    } else if (strcmp(act, "collect") == 0) {
        collect(3);
    } else if (strcmp(act, "die") == 0) {
        collect(3);
        raise(SIGKILL);
    } else if (strcmp(act, "family") == 0) {
        collect(1);
        if (fork() == 0) {
            collect(2);
            _exit(0);
        }
        if (fork() == 0)
            _exit(execl(argv[0], argv[0], "collect", NULL));
        while (wait(NULL) > 0) {
        }
    }
    clear_dead_frames();
    return argc > 2 ? GC_write_snapshot(argv[2]) : 0;
}
