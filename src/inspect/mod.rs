//! Seeing into the heap: retention paths, snapshots, leak reports, profiles and a timeline.
//!
//! None of it runs until it is asked for, and only the [`dry_run`] touches a mark. Its tables are
//! [`crate::os::Mapping`]s, so they are made, grown and dropped only under the collector's lock.

pub mod caller;
mod destination;
#[cfg_attr(not(feature = "malloc"), allow(dead_code))]
pub mod dry_run;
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
