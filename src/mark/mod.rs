//! Marking: finding every object that the roots reach.
//!
//! An object is *white* until it is marked, then *gray* until its pointers have been followed.
//! A [`Marker`] keeps gray memory on a worklist; the [`crew`] of marker threads steals from it.

pub mod crew;
mod marker;
pub mod rules;
mod scan;
mod shelves;
#[cfg(test)]
mod tests;
mod tracer;
mod written;

pub use marker::{Deferred, Marker, Watch};
pub use rules::Rule;
pub use tracer::{Pair, Tracer, set_custom_scanner, trace_object};
pub use written::Written;
