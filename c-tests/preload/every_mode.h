/* A file that includes this runs each case in every GC_MALLOC_MODE: the default one, and the others in
 * children beforehand. */
#ifndef EVERY_MODE_H
#define EVERY_MODE_H

#include "test.h"

__attribute__((constructor)) static void run_in_the_other_modes(int argc, char **argv) {
    static const char *const modes[] = {"ignore-free", "leaks"};
    if (argc != 2 || getenv("GC_MALLOC_MODE"))
        return;
    for (size_t i = 0; i < COUNT(modes); i++) {
        pid_t child = fork();
        if (child == 0) {
            setenv("GC_MALLOC_MODE", modes[i], 1);
            setenv("GC_LEAK_DIR", ".", 1);
            execv("/proc/self/exe", argv);
            FAIL("cannot run again: %s", strerror(errno));
        }
        int status = wait_for_child(child);
        /* A case that was skipped there is skipped here too. */
        if (status != 0 && status != 77)
            FAIL("status %d with GC_MALLOC_MODE=%s", status, modes[i]);
    }
}

#endif
