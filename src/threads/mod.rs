//! The program's threads: knowing them, stopping them, and forking among them.

pub mod bystanders;
pub mod fork;
mod registry;
pub mod stop;
mod thread;

pub use registry::Registry;
pub use thread::{State, Thread};
