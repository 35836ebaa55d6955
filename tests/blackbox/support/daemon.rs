//! Another project's server, run in a folder of its own. Dropping it kills the process.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::Stdio;

use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use super::eventually;

pub struct Daemon {
    process: Option<Child>,
    command: Command,
    listeners: Vec<SocketAddr>,
    folder: TempDir,
}

impl Daemon {
    /// `folder` is its working folder and its home. It has started once all `listeners` take connections.
    pub async fn start(mut command: Command, folder: TempDir, listeners: &[SocketAddr]) -> Self {
        command.current_dir(&folder).env("HOME", folder.path()).stdin(Stdio::null()).kill_on_drop(true);
        let mut daemon = Self { process: None, command, listeners: listeners.to_vec(), folder };
        daemon.restart().await;
        daemon
    }

    /// `kill -9`. The folder and the addresses are kept for [`Self::restart`].
    pub async fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().await.unwrap();
        }
    }

    /// Stops the server if it runs, and starts it with an empty log.
    pub async fn restart(&mut self) {
        self.stop().await;
        let log = File::create(self.folder.path().join("output")).unwrap();
        let spawned = self.command.stdout(log.try_clone().unwrap()).stderr(log).spawn();
        let name = self.command.as_std().get_program().display().to_string();
        let mut process = spawned.unwrap_or_else(|error| panic!("cannot run {name}; use scripts/test: {error}"));
        for listener in &self.listeners {
            eventually(&name, async || {
                assert!(process.try_wait().unwrap().is_none(), "{name} did not start: {}", self.log());
                TcpStream::connect(listener).await.ok()
            })
            .await;
        }
        self.process = Some(process);
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("output")).unwrap()).into_owned()
    }
}

/// A new folder that holds these files, each given by its name and its text.
pub fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::with_prefix("peer-").unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}
