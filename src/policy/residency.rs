//! When a free page gives its memory back to the kernel.

use super::Reason;

/// For how many full collections a free page keeps its memory. First fit reuses low pages, so a
/// steady program returns nothing.
pub fn patience(reason: Reason, is_near_limit: bool) -> u8 {
    match reason {
        _ if is_near_limit => 0,
        Reason::Shrinking => 0,
        Reason::Requested => 1,
        Reason::Due | Reason::Stress | Reason::Exhausted => 4,
    }
}

/// Whether an object that the program frees is too large to keep its memory until it is reused.
pub fn returns_at_once(bytes: usize) -> bool {
    bytes >= 32 << 20
}
