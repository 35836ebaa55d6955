//! The owner-only Unix socket on which the command line reaches the admin API.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use actix_web::HttpServer;
use actix_web::dev::Server;
use anyhow::{Context, Result};
use chatauth_endpoints::listening::{Routes, SHUTDOWN_SECONDS, latest_app};

use crate::config::Config;

/// `sun_path` holds 104 bytes on the BSDs and 108 on Linux.
const LONGEST_PATH: usize = 100;

/// A path by which a socket can be bound or reached, however deep its folder lies.
pub struct SocketPath {
    real: PathBuf,
    short: PathBuf,
    _folder: Option<File>,
}

impl SocketPath {
    pub fn of(config: &Config) -> io::Result<Self> {
        Self::new(config.store.socket())
    }

    /// The socket of the service that runs on this store, if one does.
    pub fn of_running(config: &Config) -> Option<Self> {
        Self::of(config).ok().filter(Self::answers)
    }

    pub fn new(real: PathBuf) -> io::Result<Self> {
        if let (Some(folder), Some(name)) = (real.parent(), real.file_name())
            && real.as_os_str().len() > LONGEST_PATH
        {
            let folder = File::open(folder)?;
            let short = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name);
            return Ok(Self { real, short, _folder: Some(folder) });
        }
        Ok(Self { short: real.clone(), real, _folder: None })
    }

    pub fn as_path(&self) -> &Path {
        &self.short
    }

    pub fn answers(&self) -> bool {
        UnixStream::connect(&self.short).is_ok()
    }

    /// Serves the admin API here, in place of any socket that a killed process left behind.
    pub fn serve(&self, routes: Routes) -> Result<Server> {
        let listener = self.remove().and_then(|()| UnixListener::bind(&self.short));
        let listener = listener.with_context(|| format!("cannot listen on {}", self.real.display()))?;
        let server = HttpServer::new(move || latest_app(routes.clone()));
        Ok(server.workers(1).disable_signals().shutdown_timeout(SHUTDOWN_SECONDS).listen_uds(listener)?.run())
    }

    pub fn remove(&self) -> io::Result<()> {
        match fs::remove_file(&self.real) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed,
        }
    }
}
