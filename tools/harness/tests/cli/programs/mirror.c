/* Shows what a program is given, and ends as it is told to. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int echo(char **words) {
    for (; *words; words++)
        printf("[%s]", *words);
    for (int c; (c = getchar()) != EOF;)
        putchar(c);
    fputs("to stderr\n", stderr);
    return 0;
}

/* Exits with the number of the first signal that arrives. */
static int await_signal(void) {
    sigset_t expected;
    int received = 0;
    sigemptyset(&expected);
    sigaddset(&expected, SIGINT);
    sigaddset(&expected, SIGTERM);
    sigaddset(&expected, SIGUSR1);
    sigprocmask(SIG_BLOCK, &expected, NULL);
    puts("ready");
    fflush(stdout);
    sigwait(&expected, &received);
    return received;
}

int main(int argc, char **argv) {
    const char *order = argc > 1 ? argv[1] : "";
    if (strcmp(order, "exit") == 0)
        return atoi(argv[2]);
    if (strcmp(order, "raise") == 0)
        return raise(atoi(argv[2]));
    if (strcmp(order, "await") == 0)
        return await_signal();
    if (strcmp(order, "exec") == 0)
        return execv(argv[2], argv + 2);
    if (strcmp(order, "getenv") == 0)
        return fputs(getenv(argv[2]), stdout) < 0;
    return echo(argv + 1);
}
