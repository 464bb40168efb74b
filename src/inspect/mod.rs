//! Seeing into the heap: retention paths, snapshots, leak reports and a timeline.
//!
//! None of it touches a mark, or runs until it is asked for. Its tables are [`crate::os::Mapping`]s,
//! so they are made, grown and dropped only under the collector's lock.

mod destination;
mod graph;
#[cfg(feature = "malloc")]
pub mod leaks;
mod names;
mod output;
pub mod path;
pub mod snapshot;
mod symbols;
pub mod timeline;
#[cfg(any(test, feature = "malloc"))]
mod unwind;

pub use destination::Destination;
