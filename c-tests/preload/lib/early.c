/* A library whose constructor allocates, maps and starts a thread before the preload library's has run. */
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

char *early_text;
char **early_region;

static pthread_t thread;
static sem_t holding, wanted;

static void *hold_text(void *unused) {
    (void)unused;
    char *text = strdup("held by an early thread");
    sem_post(&holding);
    while (sem_wait(&wanted) != 0)
        continue;
    return text;
}

char *early_thread_text(void) {
    void *text = NULL;
    sem_post(&wanted);
    pthread_join(thread, &text);
    return text;
}

__attribute__((constructor)) static void construct(void) {
    early_text = strdup("from a constructor");
    early_region = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *early_region = strdup("in an early region");
    sem_init(&holding, 0, 0);
    sem_init(&wanted, 0, 0);
    if (pthread_create(&thread, NULL, hold_text, NULL) != 0)
        abort();
    while (sem_wait(&holding) != 0)
        continue;
}
