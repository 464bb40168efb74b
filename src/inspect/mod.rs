//! Seeing into the heap: retention paths, snapshots, leak reports, profiles and a timeline.
//!
//! None of it touches a mark, or runs until it is asked for. Its tables are [`crate::os::Mapping`]s,
//! so they are made, grown and dropped only under the collector's lock.

mod destination;
mod graph;
mod holders;
#[cfg(feature = "malloc")]
pub mod leaks;
mod names;
mod output;
pub mod path;
pub mod recording;
mod sites;
pub mod snapshot;
mod snapshot_stacks;
mod symbols;
pub mod timeline;
mod unwind;
pub mod watcher;

pub use destination::Destination;
