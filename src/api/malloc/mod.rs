//! The preload library's interface: glibc's `malloc` family.

pub mod mode;

mod bad_free;
mod constructor;
mod family;
mod recorded;
mod signals;
