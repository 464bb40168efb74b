//! The `gleaner` command, as installed in the prefix.

mod check;
mod fixture;
mod leaks;
mod passing_on;
mod profile;
mod refusals;
mod server;
mod serving;
mod watching;
