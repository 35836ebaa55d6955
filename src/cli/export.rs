//! `chatauth export FILE`

use std::fs::{self, File, OpenOptions};
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use chatauth_endpoints::admin::ErrorBody;
use chatauth_identity::transfer::{Counts, End};
use clap::Args;
use reqwest::Method;

use super::client::{Client, send};
use super::output::Output;
use crate::config::Config;

/// More than a last line, or the error in its place, ever has.
const TAIL: usize = 4096;

#[derive(Args)]
pub struct Options {
    /// The file to write, or - for standard output. It holds every secret: guard it like the secret key
    file: PathBuf,
}

impl Options {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        let client = Client::connect(config).await?;
        if self.file == Path::new("-") {
            return copy(&client, &mut stdout()).await.map(drop);
        }
        let name = self.file.display();
        let counts = save(&client, &self.file).await.with_context(|| format!("cannot export to {name}"))?;
        let Counts { accounts, consumers, tokens } = counts;
        let text = format!(
            "Exported to {name}: accounts {accounts}, consumers {consumers}, tokens {tokens}.\n\
             The file holds their secrets; guard it like secret_key."
        );
        output.print(&counts, &text)
    }
}

/// Whatever happens, `path` holds its old contents or a whole export.
async fn save(client: &Client, path: &Path) -> Result<Counts> {
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        // A rename would replace the pipe or device itself.
        return copy(client, &mut OpenOptions::new().write(true).open(path)?).await;
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().context("that is not a file's name")?;
    let mut draft = tempfile::Builder::new().prefix(".chatauth-export-").tempfile_in(folder)?;
    let counts = copy(client, draft.as_file_mut()).await?;
    // A wrong --config or store.url makes a new, empty store, and a nightly job would wipe the backup with it.
    let size = draft.as_file().metadata()?.len();
    ensure!(
        counts.accounts > 0 || !fs::metadata(&path).is_ok_and(|old| old.len() > size),
        "the store has no accounts, and that file holds more than its export; check the store's settings, or delete the file first"
    );
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    File::open(folder)?.sync_all()?;
    Ok(counts)
}

async fn copy(client: &Client, target: &mut impl Write) -> Result<Counts> {
    let mut response = send(client.request(Method::GET, "/v1/export")).await?;
    let mut tail = Vec::new();
    while let Some(chunk) =
        response.chunk().await.map_err(reqwest::Error::without_url).context("the export broke off")?
    {
        // As text, because a broken pipe would otherwise pass for success, and this may be a backup.
        target.write_all(&chunk).and_then(|()| target.flush()).map_err(|error| anyhow!("cannot write: {error}"))?;
        tail.extend_from_slice(&chunk);
        tail.drain(..tail.len().saturating_sub(TAIL));
    }
    let last = tail.trim_ascii_end().rsplit(|byte| *byte == b'\n').next().unwrap_or_default();
    match (serde_json::from_slice(last), serde_json::from_slice::<ErrorBody>(last)) {
        (Ok(End { end }), _) => Ok(end),
        (_, Ok(error)) => bail!("the export broke off: {}", error.message),
        _ => bail!("the export broke off"),
    }
}
