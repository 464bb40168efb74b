/* A server with the habits that its arguments name. Each request loses 100 bytes and caches 1000.
 * After serving, it prints its process id and waits for its input to end. Each byte of input has
 * it serve as many again. With -DCOLLECTED it allocates from the collector. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef COLLECTED
#define GC_THREADS
#include <gc.h>
#define malloc GC_malloc
#define free GC_free
#endif

#define OWN_FRAME __attribute__((noipa))
#define NOBODY 65534

struct entry {
    struct entry *next;
    char *volatile body;
};

static struct entry *cache;
static void *volatile sink;
static int requests = 100;

static void require(int holds) {
    if (!holds)
        abort();
}

static OWN_FRAME void parse_header(void) {
    sink = malloc(100); /* the leak */
    sink = NULL;
}

static OWN_FRAME void remember(void) {
    struct entry *entry = malloc(sizeof *entry);
    entry->body = malloc(1000); /* the cache */
    entry->next = cache;
    cache = entry;
}

/* A stale copy of the last leak's address would hide it. */
static OWN_FRAME void wipe_dead_frames(void) {
    char frames[32768];
    explicit_bzero(frames, sizeof frames);
}

static OWN_FRAME void serve(void) {
    for (int i = 0; i < requests; i++) {
        parse_header();
        remember();
    }
    wipe_dead_frames();
    dprintf(1, "%d\n", getpid());
}

static void say(const char *line) { require(write(1, line, strlen(line)) > 0); }

static void go_on(int number, siginfo_t *info, void *context) {
    require(context != NULL && info->si_signo == number && info->si_code == SI_USER);
    say("handled\n");
}

static void leave_properly(int number) { exit(number); }
static void leave_at_once(int number) { _exit(number); }

static void raise_again(int number) {
    say("handled\n");
    signal(number, SIG_DFL);
    raise(number);
}

/* As Python does, it handles only a signal that has its default action. */
static void handle(int flags) {
    struct sigaction old, new = {.sa_sigaction = go_on, .sa_flags = SA_SIGINFO | flags};
    require(sigaction(SIGTERM, NULL, &old) == 0 && old.sa_handler == SIG_DFL);
    require(sigaction(SIGTERM, &new, NULL) == 0);
    require(sigaction(SIGTERM, NULL, &old) == 0 && old.sa_sigaction == go_on);
}

static void survive(void) { handle(0); }
static void survive_once(void) { handle(SA_RESETHAND); }
static void exit_on_signal(void) { require(signal(SIGTERM, leave_properly) == SIG_DFL); }
static void quit_on_signal(void) { signal(SIGTERM, leave_at_once); }
static void die_on_signal(void) { signal(SIGTERM, raise_again); }
static void ignore(void) { signal(SIGTERM, SIG_IGN); }

static void block_all(void) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
}

/* The child shares the parent's memory, but not its actions. */
static void reset_in_vfork(void) {
    if (vfork() == 0) {
        signal(SIGTERM, SIG_DFL);
        _exit(0);
    }
    wait(NULL);
}

static void *idle(void *unused) {
    for (;;)
        pause();
    return unused;
}

static void start_thread(void) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, idle, NULL) == 0);
}

static void cancel_threads(void) {
    for (int i = 0; i < 2; i++) {
        pthread_t thread;
        require(pthread_create(&thread, NULL, idle, NULL) == 0);
        usleep(2000);
        require(pthread_cancel(thread) == 0 && pthread_join(thread, NULL) == 0);
    }
}

static void drop_privileges(void) { require(setgid(NOBODY) == 0 && setuid(NOBODY) == 0); }
static void change_root(void) { require(chroot(".") == 0); }
static void close_files(void) { closefrom(3); }
static void detach(void) { require(daemon(1, 1) == 0); }
static void serve_many(void) { requests = 50000; }

static void become_worker(void) {
    if (fork() != 0) {
        while (wait(NULL) > 0 || errno == EINTR) {}
        exit(0);
    }
}

/* Large blocks take the collector's lock, so that most signals find it held. */
static void churn(void) {
    serve();
    for (;;) {
        sink = malloc(20000);
        free(sink);
    }
}

static const struct {
    const char *name;
    void (*adopt)(void);
} habits[] = {
    {"survive", survive},       {"once", survive_once},   {"exit", exit_on_signal},  {"quit", quit_on_signal},
    {"die", die_on_signal},     {"ignore", ignore},       {"block", block_all},      {"vfork", reset_in_vfork},
    {"thread", start_thread},   {"cancel", cancel_threads}, {"setuid", drop_privileges}, {"chroot", change_root},
    {"close", close_files},     {"daemon", detach},       {"many", serve_many},      {"worker", become_worker},
    {"churn", churn},
};

int main(int argc, char **argv) {
    alarm(60);
    for (int i = 1; i < argc; i++)
        for (size_t j = 0; j < sizeof habits / sizeof *habits; j++)
            if (strcmp(argv[i], habits[j].name) == 0)
                habits[j].adopt();
    serve();
    char byte;
    for (ssize_t count; (count = read(0, &byte, 1)) != 0;)
        if (count > 0)
            serve();
    return 0;
}
