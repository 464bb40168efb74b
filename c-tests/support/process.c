/* Children, files, libraries and threads. Nothing here calls the collector. */
#include "test.h"

#include <dirent.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

int in_child(void (*body)(void)) {
    pid_t child = fork();
    CHECK_GE(child, 0);
    if (child == 0) {
        body();
        _exit(0);
    }
    return wait_for_child(child);
}

int wait_for_child(pid_t child) {
    int status;
    CHECK_EQ(waitpid(child, &status, 0), child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static int real_stderr;

void capture_stderr(void) {
    int file = open("captured-stderr", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    real_stderr = dup(STDERR_FILENO);
    CHECK_EQ(dup2(file, STDERR_FILENO), STDERR_FILENO);
    close(file);
}

const char *captured_stderr(void) {
    CHECK_EQ(dup2(real_stderr, STDERR_FILENO), STDERR_FILENO);
    close(real_stderr);
    return read_text("captured-stderr");
}

char *read_text(const char *path) {
    FILE *file = fopen(path, "r");
    if (!file)
        FAIL("cannot read %s: %s", path, strerror(errno));
    char *text = NULL;
    size_t capacity = 0;
    if (getdelim(&text, &capacity, '\0', file) < 0)
        text[0] = '\0';
    fclose(file);
    return text;
}

void write_text(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    if (!file || fputs(text, file) < 0 || fclose(file) != 0)
        FAIL("cannot write %s: %s", path, strerror(errno));
}

size_t count_matches(const char *text, const char *part) {
    size_t count = 0;
    for (; (text = strstr(text, part)); text += strlen(part))
        count++;
    return count;
}

size_t process_status(const char *field) {
    char label[64];
    int length = snprintf(label, sizeof label, "\n%s:", field);
    char *status = read_text("/proc/self/status");
    CHECK_CONTAINS(status, label);
    size_t value = strtoul(strstr(status, label) + length, NULL, 10);
    free(status);
    return value;
}

void cover_folder(const char *path) {
    char users[32], groups[32];
    snprintf(users, sizeof users, "0 %u 1", geteuid());
    snprintf(groups, sizeof groups, "0 %u 1", getegid());
    if (unshare(CLONE_NEWNS) != 0) {
        if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0)
            SKIP("mount namespaces are not allowed here");
        write_text("/proc/self/uid_map", users);
        write_text("/proc/self/setgroups", "deny");
        write_text("/proc/self/gid_map", groups);
    }
    if (mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 || mount("none", path, "tmpfs", 0, NULL) != 0)
        SKIP("mounting is not allowed here");
}

void *open_library(const char *name) {
    void *library = dlopen(name, RTLD_NOW);
    if (!library)
        FAIL("%s", dlerror());
    return library;
}

void *find_symbol(void *library, const char *name) {
    void *symbol = dlsym(library, name);
    if (!symbol)
        FAIL("%s", dlerror());
    return symbol;
}

pthread_t start_foreign_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

void *join_foreign_thread(pthread_t thread) {
    void *result;
    CHECK_EQ(pthread_join(thread, &result), 0);
    return result;
}

size_t count_threads_named(const char *name, pid_t *one) {
    size_t count = 0;
    DIR *threads = opendir("/proc/self/task");
    CHECK(threads != NULL);
    for (struct dirent64 *thread; (thread = readdir64(threads));) {
        char path[300], found[32];
        snprintf(path, sizeof path, "/proc/self/task/%s/comm", thread->d_name);
        FILE *file = fopen(path, "r");
        if (!file)
            continue;
        if (fscanf(file, "%31[^\n]", found) == 1 && strcmp(found, name) == 0) {
            count++;
            if (one)
                *one = atoi(thread->d_name);
        }
        fclose(file);
    }
    closedir(threads);
    return count;
}

static int current_stage;

void reach_stage(int stage) {
    __atomic_store_n(&current_stage, stage, __ATOMIC_SEQ_CST);
    syscall(SYS_futex, &current_stage, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

void await_stage(int stage) {
    for (int now; (now = __atomic_load_n(&current_stage, __ATOMIC_SEQ_CST)) < stage;)
        syscall(SYS_futex, &current_stage, FUTEX_WAIT_PRIVATE, now, NULL, NULL, 0);
}

void *hold_between_stages(void *slot) {
    void *volatile local = *(void **)slot;
    *(void **)slot = NULL;
    reach_stage(1);
    await_stage(2);
    (void)local;
    return NULL;
}

void refuse_call(unsigned call, unsigned error) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, error ? SECCOMP_RET_ERRNO | error : SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT(filter), filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) != 0)
        SKIP("seccomp filters are not available");
}
