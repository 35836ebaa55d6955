//! `chatauth export FILE`

use std::fs::{self, File, OpenOptions};
use std::io::{Write, stdout};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use chatauth_endpoints::admin::ErrorBody;
use chatauth_identity::audit;
use chatauth_identity::store::{Store, embedded};
use chatauth_identity::transfer::{Counts, Export, LastLine, Totals};
use clap::Args;
use reqwest::Method;

use super::client::{Client, send};
use super::output::Output;
use crate::config::Config;
use crate::socket::SocketPath;

/// More than a last line, or the error in its place, ever has.
const TAIL: usize = 4096;
const AFTER_A_LOST_KEY: &str = "\n\
    Import it into a new store, then delete it. The old secrets no longer work there: run `consumer rotate` for each \
    consumer, and `account totp enrol` for each account with a second factor.";
const BROKE_OFF: &str = "the export broke off";
const NO_STORE: &str = "there is no store with a key here; check --config, store.path and store.url";

#[derive(Args)]
pub struct Options {
    /// The file to write, or - for standard output. It holds every secret: guard it like the secret key
    file: PathBuf,
    /// For a store whose secret key is lost: keep every account, and replace or leave out what the key has sealed
    #[arg(long)]
    without_key: bool,
}

impl Options {
    pub async fn run(self, config: &Config, output: Output) -> Result<()> {
        let origin = if self.without_key {
            Origin::without_key(config).await?
        } else {
            Origin::Service(Client::connect(config).await?)
        };
        if self.file == Path::new("-") {
            return copy(&origin, &mut stdout()).await.map(drop);
        }
        let name = self.file.display();
        let totals = save(&origin, &self.file).await.with_context(|| format!("cannot export to {name}"))?;
        let Counts { accounts, consumers, tokens } = totals.counts;
        let records = if totals.records > 0 { format!(", records {}", totals.records) } else { String::new() };
        let advice = if self.without_key { AFTER_A_LOST_KEY } else { "" };
        let text = format!(
            "Exported to {name}: accounts {accounts}, consumers {consumers}, tokens {tokens}{records}.\n\
             The file holds their secrets; guard it like secret_key.{advice}"
        );
        output.print(&totals, &text)
    }
}

enum Origin {
    Service(Client),
    /// No service starts without the key, so that export comes straight from the store.
    WithoutKey(Arc<dyn Store>),
}

impl Origin {
    async fn without_key(config: &Config) -> Result<Self> {
        crate::logging::start(config.log);
        ensure!(
            SocketPath::of_running(config).is_none(),
            "a running service still has the key, so an export without --without-key loses nothing; take that before \
             you stop it. To be rid of a stolen key, stop the service and run this again"
        );
        let is_there = config.store.url.is_some() || embedded::exists(&config.store.path);
        ensure!(is_there, NO_STORE);
        let store = crate::site::open_store(config)?;
        ensure!(store.key_fingerprint().await?.is_some(), NO_STORE);
        Ok(Self::WithoutKey(store))
    }

    /// Begins the export, and hands over each part of it.
    async fn read(&self, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        match self {
            Self::Service(client) => {
                let mut response = send(client.request(Method::GET, "/v1/export")).await?;
                while let Some(chunk) =
                    response.chunk().await.map_err(reqwest::Error::without_url).context(BROKE_OFF)?
                {
                    take(&chunk)?;
                }
            }
            Self::WithoutKey(store) => {
                let source = audit::Source { door: "admin", ..audit::Source::default() };
                let mut export = Export::without_key(store.as_ref(), &source).await?;
                while let Some(chunk) = export.next().await.context(BROKE_OFF)? {
                    take(&chunk)?;
                }
                if let count @ 1.. = export.sealed_left_out() {
                    eprintln!("note: sealed records left out, because only the lost key opens them: {count}");
                }
            }
        }
        Ok(())
    }
}

/// Whatever happens, `path` holds its old contents or a whole export.
async fn save(origin: &Origin, path: &Path) -> Result<Totals> {
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        // A rename would replace the pipe or device itself.
        return copy(origin, &mut OpenOptions::new().write(true).open(path)?).await;
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().context("that is not a file's name")?;
    let mut draft = tempfile::Builder::new().prefix(".chatauth-export-").tempfile_in(folder)?;
    let totals = copy(origin, draft.as_file_mut()).await?;
    // A wrong --config or store.url makes a new, empty store, and a nightly job would wipe the backup with it.
    let size = draft.as_file().metadata()?.len();
    ensure!(
        totals.counts.accounts > 0 || !fs::metadata(&path).is_ok_and(|old| old.len() > size),
        "the store has no accounts, and that file holds more than its export; check the store's settings, or delete the file first"
    );
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    File::open(folder)?.sync_all()?;
    Ok(totals)
}

async fn copy(origin: &Origin, target: &mut impl Write) -> Result<Totals> {
    let mut tail = Vec::new();
    let write = |chunk: &[u8]| {
        // As text, because a broken pipe would otherwise pass for success, and this may be a backup.
        target.write_all(chunk).and_then(|()| target.flush()).map_err(|error| anyhow!("cannot write: {error}"))?;
        tail.extend_from_slice(chunk);
        tail.drain(..tail.len().saturating_sub(TAIL));
        Ok(())
    };
    origin.read(write).await?;
    let last = tail.trim_ascii_end().rsplit(|byte| *byte == b'\n').next().unwrap_or_default();
    match (serde_json::from_slice(last), serde_json::from_slice::<ErrorBody>(last)) {
        (Ok(LastLine { end, .. }), _) => Ok(end),
        (_, Ok(error)) => bail!("{BROKE_OFF}: {}", error.message),
        _ => bail!(BROKE_OFF),
    }
}
