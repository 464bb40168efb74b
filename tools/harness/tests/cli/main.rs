//! The `gleaner` command, as installed in the prefix.

mod fixture;
mod leaks;
mod passing_on;
mod refusals;
mod serving;
