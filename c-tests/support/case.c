/* The main function of every test program: it runs the case named by its argument. */
#include "test.h"

#include <stdarg.h>

/* The runner knows these two statuses. */
enum { SKIPPED = 77, FAILED = 99 };

static struct {
    const char *name;
    void (*body)(void);
} cases[256];
static size_t case_count;
static char **command_line;

void enrol_case(const char *name, void (*body)(void)) {
    CHECK_LT(case_count, COUNT(cases));
    cases[case_count].name = name;
    cases[case_count++].body = body;
}

/* Writes to stdout, since stderr may be diverted, and without stdio, whose lock a stopped thread may hold. */
static __attribute__((noreturn)) void finish(int status, const char *message) {
    bool told = write(STDOUT_FILENO, message, strlen(message)) >= 0 && write(STDOUT_FILENO, "\n", 1) >= 0;
    _exit(told ? status : FAILED);
}

void fail_case(const char *file, int line, const char *format, ...) {
    char message[4096];
    int length = snprintf(message, sizeof message, "%s:%d: failed: ", file, line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message + length, sizeof message - length, format, arguments);
    va_end(arguments);
    finish(FAILED, message);
}

void skip_case(const char *reason) {
    finish(SKIPPED, reason);
}

void check_contains(const char *file, int line, const char *text, const char *part) {
    if (!strstr(text, part))
        fail_case(file, line, "no \"%s\" in:\n%s", part, text);
}

void restart(const char *path) {
    setenv("TEST_RESTARTED", "1", 1);
    execv(path ? path : command_line[0], command_line);
    FAIL("cannot restart: %s", strerror(errno));
}

bool is_restarted(void) {
    return getenv("TEST_RESTARTED") != NULL;
}

int main(int argc, char **argv) {
    command_line = argv;
    for (size_t i = 0; argc == 2 && i < case_count; i++) {
        if (strcmp(cases[i].name, argv[1]) == 0) {
            scrub();
            cases[i].body();
            return 0;
        }
    }
    printf("usage: %s CASE, where CASE is one of\n", argv[0]);
    for (size_t i = 0; i < case_count; i++)
        printf("  %s\n", cases[i].name);
    return FAILED;
}
