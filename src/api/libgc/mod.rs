//! The parts of libgc's interface that exist so that its programs run unmodified.

pub mod state;

mod aliases;
mod checks;
mod code;
mod disclaim;
mod dumps;
mod finalization;
mod gcj;
mod kinds;
mod layouts;
mod printf;
mod procedures;
mod roots;
mod stacks;
mod stats;
mod suspend;
mod threads;
mod world;
