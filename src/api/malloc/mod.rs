//! The preload library's interface: glibc's `malloc` family.

pub mod mode;

mod bad_free;
mod checked;
mod constructor;
mod deep_binding;
mod family;
mod recorded;
mod signals;
