/* A server loads its data once, and forks a child for each connection. A few of the
 * children allocate enough to collect. */
#include "list.h"

#include <sys/wait.h>

enum { TABLES = 1000, CONNECTIONS = 300, LONG_EVERY = 30 };

int main(void) {
    GC_set_handle_fork(1);
    START_ALLOCATOR();
    Link **tables = allocate(TABLES * sizeof *tables);
    for (size_t i = 0; i < TABLES; i++)
        tables[i] = list_new(500 + random_below(1000), 40);

    uint64_t sum = 0;
    for (size_t connection = 0; connection < CONNECTIONS; connection++) {
        sum += list_churn(20 * KIB);
        pid_t child = fork();
        if (child == 0) {
            uint64_t answer = list_churn(connection % LONG_EVERY == 0 ? 80 * MIB : 200 * KIB);
            _exit((answer + list_sum(tables[connection % TABLES])) % 100);
        }
        int status;
        require(child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status), "a child failed");
        sum += WEXITSTATUS(status);
    }
    finish(sum);
}
