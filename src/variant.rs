//! How the preload library differs from the one that programs link to.
//!
//! A program that links to the collector has agreed to its rules. One that is preloaded with it has
//! agreed to nothing, and calls it as `malloc`. The lower rooms read these properties, and never ask
//! which library they are in.

/// The properties of one build of the library.
pub struct Variant {
    /// Every mapping of the program's is a root, since it cannot be asked to register any.
    pub scans_all_mappings: bool,
    /// A stop reaches threads that never registered, by a signal that no program can block or catch.
    pub stops_every_thread: bool,
    /// glibc's `malloc` is not in use, so no other thread can be moving the break.
    pub owns_the_break: bool,
    /// The collector is called with a stdio stream locked, which decides the order of locks in `fork`.
    pub is_called_by_stdio: bool,
    /// The first call may come before libc's constructor has set `environ`.
    pub may_precede_libc: bool,
    /// It may start a thread or keep a descriptor open merely to be faster.
    pub may_change_process_for_speed: bool,
    /// The program may say that it stores no pointers into the middle of objects.
    pub may_forbid_interior_pointers: bool,
    /// A pointer may lie at any multiple of four bytes, as those in Ruby's packed structures do.
    pub sees_packed_pointers: bool,
}

const LINKED: Variant = Variant {
    scans_all_mappings: false,
    stops_every_thread: false,
    owns_the_break: false,
    is_called_by_stdio: false,
    may_precede_libc: false,
    may_change_process_for_speed: true,
    may_forbid_interior_pointers: true,
    sees_packed_pointers: false,
};

const PRELOADED: Variant = Variant {
    scans_all_mappings: true,
    stops_every_thread: true,
    owns_the_break: true,
    is_called_by_stdio: true,
    may_precede_libc: true,
    may_change_process_for_speed: false,
    may_forbid_interior_pointers: false,
    sees_packed_pointers: true,
};

/// The properties of this build.
pub const VARIANT: Variant = if cfg!(feature = "malloc") { PRELOADED } else { LINKED };
