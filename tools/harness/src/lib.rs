//! What the test runners share: the prefix under test, and running commands.

mod command;
mod prefix;

pub use command::{Finished, is_installed, output_of, run_within, shell_line};
pub use prefix::{Prefix, repository};
