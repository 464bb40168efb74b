//! Marking: finding every object that the roots reach.
//!
//! An object is *white* until it is marked, then *gray* until its pointers have been followed.
//! A [`Marker`] keeps gray memory on a worklist; the [`marker_threads`] steal from it.

mod batch;
pub mod boxing;
mod laid_out;
pub mod layout;
mod marker;
pub mod marker_threads;
mod rescan;
pub mod rules;
mod scan;
mod stealing;
#[cfg(test)]
mod tests;
mod tracer;
mod write_tracker;

pub use batch::Gatherer;
pub use marker::{Deferred, Marker, Watch};
pub use rules::Rule;
pub use tracer::{Pair, ProgramCode, Scanner, Tracer, set_described_scanner, trace_object};
pub use write_tracker::WriteTracker;
