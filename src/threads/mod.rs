//! The program's threads: knowing them, stopping them, and forking among them.

pub mod fork;
pub mod landmark;
pub mod locks;
pub mod own_threads;
pub mod parking;
mod registry;
pub mod sampler;
mod stop;
pub mod suspend;
mod thread;

pub use registry::Registry;
pub use stop::StopError;
pub use thread::{State, Thread};
