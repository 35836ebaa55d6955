//! `chatauth generate …`: files for packages, shells and editors.

use std::io::{Write, stdout};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use clap_complete::Shell;

use crate::config::reference;

#[derive(Subcommand)]
pub enum Command {
    /// Print a shell's completions
    Completions { shell: Shell },
    /// Write the man pages into a folder
    Man { folder: PathBuf },
    /// Print the settings reference, in Markdown
    Reference,
    /// Print the config file's JSON Schema
    Schema,
}

impl Command {
    pub fn run(self, mut command_line: clap::Command) -> Result<()> {
        let mut text = Vec::new();
        match self {
            Self::Completions { shell } => {
                clap_complete::generate(shell, &mut command_line, "chatauth", &mut text);
            }
            Self::Man { folder } => std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(command_line, &folder))
                .with_context(|| format!("cannot write to {}", folder.display()))?,
            Self::Reference => write!(text, "{}", reference::reference())?,
            Self::Schema => writeln!(text, "{:#}", reference::schema())?,
        }
        Ok(stdout().write_all(&text)?)
    }
}
