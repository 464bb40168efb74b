/* AddressSanitizer moves locals into fake frames, which lie outside the stack. */
#include "test.h"

//@ flags = ["-fsanitize=address"]
//@ env = { ASAN_OPTIONS = "detect_stack_use_after_return=1:detect_leaks=0" }
//@ modes = ["plain", "verify", "incremental"]

void *__asan_get_current_fake_stack(void);
void *__asan_addr_is_in_fake_stack(void *fake_stack, void *address, void **start, void **end);

static NOINLINE void *check_a_fake_frame(void *unused) {
    void *local;
    CHECK(__asan_addr_is_in_fake_stack(__asan_get_current_fake_stack(), &local, NULL, NULL));
    CHECK_KEEPS_ALIVE(&local);
    CHECK_KEPT_WHILE_STOPPED(&local);
    return unused;
}

TEST(fake_frames_of_any_thread_are_roots) {
    check_a_fake_frame(NULL);
    join_foreign_thread(start_foreign_thread(check_a_fake_frame, NULL));
}
