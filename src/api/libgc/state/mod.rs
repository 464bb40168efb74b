//! What a program sets through libgc's variables and hooks, and how the collector learns of it.
//!
//! Nothing here starts the collector, so `start` and `core` may use it. They see only `knobs` and
//! `hooks`, which keep libgc's names to themselves.

mod corrector;
pub(super) mod disclaiming;
pub mod hooks;
mod host;
pub mod knobs;
pub(super) mod pushing;
mod stopwatch;
mod toggles;
pub(super) mod variables;
