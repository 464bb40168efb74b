//! Gleaner, a conservative garbage collector for C on Linux.
//!
//! The modules are listed from the top down, and each uses only those below it.
//! `docs/design.md` is the tour; the headers in `include/` are the reference.

// No prelude means no `Vec` or `Box` by accident: the collector must never call `malloc`.
#![cfg_attr(not(test), no_std)]
// Unit tests call the parts directly.
#![cfg_attr(test, allow(dead_code, unused_imports))]

#[cfg(not(test))]
extern crate std;

#[cfg(not(test))]
mod api;

#[cfg(not(test))]
mod panics;

mod inspect;

mod collect;

mod mark;

mod roots;

mod threads;

mod heap;

mod policy;

mod containers;

mod os;

mod span;

mod variant;
