//! Runs programs with and without Gleaner, for the benchmarks and the client tests.

mod clients;
mod job;
mod outcome;
mod setup;

pub use clients::{Client, Clients, Purpose};
pub use job::Job;
pub use outcome::Outcome;
pub use setup::{Setup, keep_to_one_core, project_root};
