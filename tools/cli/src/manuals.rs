//! The command's manual pages and shell completions, made from its own definition.

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use std::fs;
use std::path::Path;

/// Where each shell looks, under `share`.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/gleaner"),
    (Shell::Fish, "fish/vendor_completions.d/gleaner.fish"),
    (Shell::Zsh, "zsh/site-functions/_gleaner"),
];

/// Writes them all under the folder `share`.
pub fn write(command: Command, share: &Path) -> Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    write_pages(&command, share)?;
    for (shell, file) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "gleaner", &mut script);
        save(&share.join(file), &script)?;
    }
    Ok(())
}

/// Writes the page of a command, and those of its subcommands.
fn write_pages(command: &Command, share: &Path) -> Result<()> {
    // An empty date would vanish, and the fields after it would shift.
    let page = Man::new(command.clone())
        .source(concat!("Gleaner ", env!("CARGO_PKG_VERSION")))
        .manual("Gleaner Manual")
        .date("\\&");
    let mut text = Vec::new();
    page.render(&mut text)?;
    save(&share.join("man/man1").join(page.get_filename()), &text)?;
    for subcommand in command.get_subcommands() {
        write_pages(subcommand, share)?;
    }
    Ok(())
}

fn save(path: &Path, contents: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| fs::write(path, contents))
        .with_context(|| format!("cannot write {}", path.display()))
}
