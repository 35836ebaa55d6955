//! `chatauth import FILE`: one pass checks the whole file, and only then another applies it.

mod batches;
mod sorted;
mod source;
mod summary;

use std::io::{IsTerminal, stdin};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use chatauth_identity::passwords::HashSource;
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;

use super::client::Client;
use super::output::Output;
use crate::config::Config;
use crate::transfer::{Format, Hints, Input, UidKey, encoding};
use source::Source;
use summary::Summary;

#[derive(Args)]
pub struct Options {
    /// An export, Tinode's auth table, a CSV file or LDIF; - for standard input
    file: PathBuf,
    /// Check everything, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The file's format [default: detected]
    #[arg(long)]
    format: Option<Format>,
    /// The encoding of a file that is not UTF-8 and has no byte-order mark, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// For Tinode's table: the uid_key in tinode.conf [default: asked for at a terminal]
    #[arg(long, value_name = "KEY")]
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    uid_key: Option<String>,
    /// A file that holds that key, which keeps it out of the process list
    #[arg(long, value_name = "FILE", conflicts_with = "uid_key")]
    uid_key_file: Option<PathBuf>,
    /// For a CSV file: the system that made its hashes
    #[arg(long, value_name = "SYSTEM")]
    hashes_from: Option<System>,
    /// For LDIF: the attribute that holds the login [default: uid]
    #[arg(long, value_name = "NAME")]
    login_attribute: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum System {
    /// Synapse. Put its pepper in the setting passwords.synapse_pepper
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    Synapse,
    /// Rocket.Chat, or another Meteor application
    #[value(alias = "rocket.chat", alias = "rocket-chat")]
    Rocketchat,
}

impl From<System> for HashSource {
    fn from(system: System) -> Self {
        match system {
            System::Synapse => Self::Synapse,
            System::Rocketchat => Self::RocketChat,
        }
    }
}

impl Options {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        let name = if self.file.as_os_str() == "-" { "standard input".into() } else { self.file.to_string_lossy() };
        let untouched = || format!("nothing was imported from {name}");
        let source = self.open().with_context(untouched)?;
        let client = Client::connect(config).await?;

        let mut summary = Summary::new(source.format, self.dry_run);
        let checked = source.check(&client, self.dry_run, &mut summary).await.with_context(untouched)?;
        if summary.has_problems() {
            if output.json {
                output.print(&summary, "")?;
            }
            bail!("{}: {}", untouched(), summary.complaint());
        }
        if checked.withholds_tokens {
            summary.withhold_tokens();
        }
        if checked.uses_synapse_pepper && config.passwords.synapse_pepper.is_none() {
            let note = "if Synapse had a pepper, its users can log in only once passwords.synapse_pepper is set";
            summary.notes.push(note.to_owned());
        }
        if !self.dry_run && summary.added > 0 {
            let expected = std::mem::take(&mut summary.added);
            source.apply(&client, checked, expected, &mut summary.added).await.with_context(|| {
                format!("the import stopped after {} of {expected} records; run it again for the rest", summary.added)
            })?;
        }
        output.print(&summary, &summary.to_string())
    }

    fn open(&self) -> Result<Source> {
        let input = Input::open(&self.file, self.encoding)?;
        let format = self.format.map_or_else(|| Format::detect(&input), Ok)?;
        let key = match (&self.uid_key, &self.uid_key_file) {
            (Some(key), _) => Some(key.clone()),
            (None, Some(path)) => Some(crate::text::read(path)?),
            (None, None) if format == Format::Tinode && stdin().is_terminal() => {
                Some(super::password::read("The uid_key in tinode.conf: ")?.expose().to_owned())
            }
            (None, None) => None,
        };
        let hints = Hints {
            uid_key: key.as_deref().map(UidKey::parse).transpose()?,
            hashes_from: self.hashes_from.map(HashSource::from),
            login_attribute: self.login_attribute.clone(),
        };
        // A file that is wrong from its first line should not make a new store.
        format.open(&mut input.lines()?, &hints)?;
        Ok(Source { input, format, hints })
    }
}
