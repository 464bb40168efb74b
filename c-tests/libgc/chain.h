/* A chain of lettered objects whose finalizers record their letters. */
#include "registrar.h"

struct node {
    struct node *next;
    void *spare;
    char letter;
};

static struct node *volatile head;
static int runs['z' - 'a' + 1];

static void record(void *object, void *data) {
    (void)data;
    runs[((struct node *)object)->letter - 'a']++;
}

/* Puts a node in front of the chain. With no registrar it has no finalizer. */
static NOINLINE void prepend(char letter, registrar *enrol) {
    struct node *node = GC_NEW(struct node);
    node->letter = letter;
    node->next = head;
    head = node;
    if (enrol)
        finalize_with(enrol, &head, record);
}

/* The letters finalized since the last call, in alphabetical order. */
static const char *finalized(void) {
    static char letters[64];
    size_t length = 0;
    for (size_t i = 0; i < COUNT(runs); i++)
        for (; runs[i] > 0; runs[i]--)
            letters[length++] = 'a' + i;
    letters[length] = '\0';
    return letters;
}

#define CHECK_FINALIZED(expected)                                                                                      \
    do {                                                                                                               \
        const char *actual = finalized();                                                                              \
        if (strcmp(actual, expected) != 0)                                                                             \
            FAIL("finalized \"%s\", not \"%s\"", actual, expected);                                                    \
    } while (0)

#define CHECK_COLLECTION_FINALIZES(expected)                                                                           \
    do {                                                                                                               \
        collect();                                                                                                     \
        CHECK_FINALIZED(expected);                                                                                     \
    } while (0)
