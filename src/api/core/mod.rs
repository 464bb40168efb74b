//! The collector's own interface: allocation, collection, roots and statistics, and all of `gleaner.h`.

pub mod allocate;
pub mod control;
mod counted;
mod exact;
mod fields;
mod inspect;
mod layouts;
mod roots;
pub mod stats;
