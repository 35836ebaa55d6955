use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use chatauth_identity::store::postgres::DatabaseUrl;
use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StoreSettings {
    /// The folder in which chatauth keeps its data. If you set `url`, the folder holds only the socket for the command
    /// line.
    pub path: PathBuf,
    /// Keeps the data in this PostgreSQL database instead: `postgres://user:password@host/database`.
    #[serde(skip_serializing)]
    pub url: Option<DatabaseUrl>,
    /// A file with the CA certificates to trust for PostgreSQL. Default: `sslrootcert` in the URL, or else the
    /// system's.
    pub ca_file: Option<PathBuf>,
    /// How many connections each replica may open to PostgreSQL.
    pub pool_size: usize,
}

impl Default for StoreSettings {
    fn default() -> Self {
        Self { path: "data".into(), url: None, ca_file: None, pool_size: 10 }
    }
}

impl StoreSettings {
    pub fn check(&self) -> Result<()> {
        ensure!(!self.path.as_os_str().is_empty(), "store.path: name a folder, such as \"data\"");
        ensure!(!self.path.starts_with("~"), "store.path: only a shell expands ~; write the whole path");
        let path = self.path.to_string_lossy();
        ensure!(path.trim() == path, "store.path: remove the space at its end or start, which names another folder");
        ensure!((2..=1000).contains(&self.pool_size), "store.pool_size: use 2 to 1000");
        Ok(())
    }

    pub fn start_paths_at(&mut self, folder: &Path) {
        self.path = folder.join(&self.path);
        self.ca_file =
            self.ca_file.as_ref().or_else(|| self.url.as_ref()?.ca_file.as_ref()).map(|file| folder.join(file));
    }

    /// Each database has a socket of its own, so that a command cannot reach a service on another store.
    pub fn socket(&self) -> PathBuf {
        self.path.join(
            self.url.as_ref().map_or_else(|| "admin.sock".to_owned(), |url| format!("admin-{}.sock", url.short_name())),
        )
    }
}
