//! `chatauth import FILE`: one pass checks the whole file, and only then another applies it.

mod batches;
mod summary;

use std::io::{IsTerminal, stdin};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use chatauth_identity::transfer::{Ledger, Pass, Verdict};
use clap::Args;
use encoding_rs::Encoding;

use super::client::Client;
use super::output::Output;
use crate::config::Config;
use crate::progress::Progress;
use crate::transfer::{Content, Format, Input, Row, UidKey};
use batches::Batches;
use summary::Summary;

#[derive(Args)]
pub struct Options {
    /// An export, Tinode's auth table or a CSV file; - for standard input
    file: PathBuf,
    /// Check everything, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The file's format [default: detected]
    #[arg(long)]
    format: Option<Format>,
    /// The encoding of a file that is neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// For Tinode's table: the uid_key in tinode.conf [default: asked for at a terminal]
    #[arg(long, value_name = "KEY")]
    #[expect(clippy::doc_markdown, reason = "this is help text")]
    uid_key: Option<String>,
    /// A file that holds that key, which keeps it out of the process list
    #[arg(long, value_name = "FILE", conflicts_with = "uid_key")]
    uid_key_file: Option<PathBuf>,
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("expected a name such as windows-1252 or shift_jis")
}

impl Options {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        let name = if self.file.as_os_str() == "-" { "standard input".into() } else { self.file.to_string_lossy() };
        let untouched = || format!("nothing was imported from {name}");
        let source = self.open().with_context(untouched)?;
        let client = Client::connect(config).await?;

        let mut ledger = Ledger::default();
        let mut summary = Summary::new(source.format, self.dry_run);
        source.check(&client, &mut ledger, &mut summary).await.with_context(untouched)?;
        if summary.has_problems() {
            if output.json {
                output.print(&summary, "")?;
            }
            bail!("{}: {}", untouched(), summary.complaint());
        }
        if ledger.withholds_tokens() {
            summary.withhold_tokens();
        }
        if !self.dry_run && summary.added > 0 {
            let expected = std::mem::take(&mut summary.added);
            source.apply(&client, &ledger, expected, &mut summary.added).await.with_context(|| {
                format!("the import stopped after {} of {expected} records; run it again for the rest", summary.added)
            })?;
        }
        output.print(&summary, &summary.to_string())
    }

    fn open(&self) -> Result<Source> {
        let input = Input::open(&self.file, self.encoding)?;
        let format = self.format.map_or_else(|| Format::detect(input.lines()), Ok)?;
        let key = match (&self.uid_key, &self.uid_key_file) {
            (Some(key), _) => Some(key.clone()),
            (None, Some(path)) => Some(crate::text::read(path)?),
            (None, None) if format == Format::Tinode && stdin().is_terminal() => {
                Some(super::password::read("The uid_key in tinode.conf: ")?.expose().to_owned())
            }
            (None, None) => None,
        };
        ensure!(key.is_none() || format == Format::Tinode, "a uid key is for Tinode's auth table, and this is not one");
        let uid_key = key.as_deref().map(UidKey::parse).transpose()?;
        // A file that is wrong from its first line should not make a new store.
        format.open(&mut input.lines(), uid_key)?;
        Ok(Source { input, format, uid_key })
    }
}

struct Source {
    input: Input,
    format: Format,
    uid_key: Option<UidKey>,
}

impl Source {
    async fn check(&self, client: &Client, ledger: &mut Ledger, summary: &mut Summary) -> Result<()> {
        let progress = Progress::start("Checking ", self.input.bytes)?;
        let (mut lines, mut batches) = (self.input.lines(), Batches::new(client, Pass::Check));
        let mut reader = self.format.open(&mut lines, self.uid_key)?;
        let mut is_read = false;
        while !is_read || !batches.is_empty() {
            if is_read || batches.is_full() {
                for (row, verdict) in batches.send().await? {
                    // A feature may have made this record by itself, in a store that is otherwise new.
                    if !row.is_record {
                        ledger.checked(&verdict);
                    }
                    summary.count(&row, verdict);
                }
                progress.set(lines.offset);
                continue;
            }
            match reader.next(&mut lines)? {
                None => is_read = true,
                Some(Row { content: Content::Skipped, .. }) => summary.skipped += 1,
                Some(Row { line, content: Content::Bad(complaint) }) => summary.problem(line, complaint),
                Some(Row { line, content: Content::Item(item) }) => {
                    if let Err(complaint) = ledger.enter_any(line, &item).and_then(|()| batches.push(line, &item)) {
                        summary.problem(line, complaint);
                    }
                }
            }
        }
        summary.notes = reader.notes();
        Ok(())
    }

    async fn apply(&self, client: &Client, ledger: &Ledger, expected: u64, added: &mut u64) -> Result<()> {
        let progress = Progress::start("Importing", expected)?;
        let (mut lines, mut batches) = (self.input.lines(), Batches::new(client, Pass::Apply));
        let mut reader = self.format.open(&mut lines, self.uid_key)?;
        let mut is_read = false;
        while !is_read || !batches.is_empty() {
            if is_read || batches.is_full() {
                let mut new = 0;
                for (row, verdict) in batches.send().await? {
                    match verdict {
                        Verdict::New => new += 1,
                        Verdict::Present => {}
                        Verdict::Bad(complaint) => bail!("line {} went bad after the check: {complaint}", row.line),
                    }
                }
                *added += new;
                progress.set(*added);
                continue;
            }
            match reader.next(&mut lines)? {
                None => is_read = true,
                Some(Row { line, content: Content::Bad(_) }) => bail!("line {line} changed after the check"),
                Some(Row { line, content: Content::Item(item) }) if !(ledger.withholds_tokens() && item.is_token()) => {
                    batches.push(line, &item).map_err(anyhow::Error::msg)?;
                }
                Some(_) => {}
            }
        }
        Ok(())
    }
}
