/* Hides the only pointer to a block while collections run, and then does what its arguments name. */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define NOINLINE __attribute__((noipa))

static volatile uintptr_t hidden[3];
static void *volatile restored;

static NOINLINE void hide_blocks(void) {
    for (volatile int i = 0; i < 3; i++)
        hidden[i] = ~(uintptr_t)strcpy(malloc(100), "intact");
}

static NOINLINE void leak_until_collected(void) {
    for (int i = 0; i < 100000; i++)
        restored = strcpy(malloc(100), "leaked");
}

static NOINLINE void use_blocks(const char *use) {
    for (int i = 0; i < 3; i++) {
        char *block = (char *)~hidden[i];
        if (strcmp(block, "intact") != 0)
            exit(1);
        if (strcmp(use, "free") == 0)
            free(block);
        else if (strcmp(use, "restore") == 0)
            hidden[i] = (uintptr_t)block;
    }
}

static NOINLINE void scrub(void) {
    volatile char dead_frames[32768];
    for (size_t i = 0; i < sizeof dead_frames; i++)
        dead_frames[i] = 0;
}

int main(int argc, char **argv) {
    if (argc != 3)
        return 2;
    const char *ending = argv[2];
    if (strcmp(ending, "worker") == 0 && fork() != 0) {
        wait(NULL);
        return 0;
    }
    hide_blocks();
    scrub();
    leak_until_collected();
    use_blocks(argv[1]);
    scrub();
    puts("intact");
    fflush(stdout);
    if (strcmp(ending, "worker") == 0)
        _exit(0);
    if (strcmp(ending, "term") == 0) {
        raise(SIGTERM);
        pause();
    }
    return atoi(ending);
}
