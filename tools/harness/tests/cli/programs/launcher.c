/* A small env(1) of the architecture under test: launcher [NAME=VALUE...] PROGRAM */
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv) {
    for (int i = 1; i < argc - 1; i++)
        putenv(argv[i]);
    return execv(argv[argc - 1], argv + argc - 1);
}
