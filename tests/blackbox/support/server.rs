//! A running server. Dropping it kills the process.

use std::fs;
use std::net::SocketAddr;
use std::process::Stdio;

use rustix::process::Signal;
use tempfile::NamedTempFile;
use tokio::process::{Child, Command};

use super::http::Http;
use super::site::Output;
use super::tinode::{Router, Tinode};
use super::{PATIENCE, eventually, process};

const READY: &str = "chatauth is listening on ";
const PUBLIC: &str = "chatauth's public listener is on ";
const CONSOLE: &str = "chatauth's console is on ";

pub struct Server {
    process: Process,
    pub address: SocketAddr,
}

impl Server {
    pub async fn start(command: Command) -> Self {
        Self::try_start(command).await.unwrap_or_else(|output| panic!("the server did not start: {output:#?}"))
    }

    pub async fn try_start(command: Command) -> Result<Self, Output> {
        let mut process = Process::spawn(command);
        let address = eventually("the start-up message", async || {
            if let Some((line, _)) = read(&process.stdout).split_once('\n') {
                return Some(Some(address_in(line.strip_prefix(READY).unwrap())));
            }
            process.child.try_wait().unwrap().map(|_| None)
        })
        .await;
        match address {
            Some(address) => Ok(Self { process, address }),
            None => Err(process.wait().await),
        }
    }

    pub fn http(&self) -> Http {
        Http::new(self.address)
    }

    pub async fn public(&self) -> Http {
        Http::new(self.public_address().await)
    }

    pub async fn public_address(&self) -> SocketAddr {
        self.address_after(PUBLIC).await
    }

    pub async fn console_address(&self) -> SocketAddr {
        self.address_after(CONSOLE).await
    }

    async fn address_after(&self, words: &str) -> SocketAddr {
        eventually(words, async || {
            let stdout = read(&self.process.stdout);
            Some(address_in(stdout.split_once(words)?.1.split_once('\n')?.0))
        })
        .await
    }

    pub fn tinode(&self) -> Tinode {
        self.tinode_on(Router::Separate)
    }

    pub fn tinode_on(&self, router: Router) -> Tinode {
        Tinode::new(self.http(), router)
    }

    /// What it printed at its start.
    pub fn greeting(&self) -> String {
        read(&self.process.stdout)
    }

    pub fn logs(&self) -> String {
        read(&self.process.stderr)
    }

    pub fn pid(&self) -> u32 {
        self.process.child.id().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        process::signal(self.pid(), signal);
    }

    /// SIGTERM, which must end in a clean exit.
    pub async fn stop(self) -> Output {
        self.signal(Signal::TERM);
        let output = self.wait().await;
        assert!(output.status.success(), "{output:#?}");
        assert!(!output.stderr.contains("panicked"), "{output:#?}");
        output
    }

    /// `kill -9`.
    pub async fn kill(self) {
        self.signal(Signal::KILL);
        self.wait().await;
    }

    pub async fn wait(self) -> Output {
        self.process.wait().await
    }

    /// The most that has been resident since the start. Linux only.
    pub fn peak_memory_mib(&self) -> f64 {
        self.memory_mib("VmHWM")
    }

    /// A figure of Linux's `/proc/PID/status`, such as `VmRSS`.
    pub fn memory_mib(&self, name: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let (_, rest) = status.split_once(&format!("{name}:")).unwrap();
        let kib: f64 = rest.split_whitespace().next().unwrap().parse().unwrap();
        kib / 1024.0
    }
}

/// Its output goes to files, because a full pipe would stall it.
struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    fn spawn(mut command: Command) -> Self {
        let stdout = NamedTempFile::new().unwrap();
        let stderr = NamedTempFile::new().unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap())
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.as_std()));
        Self { child, stdout, stderr }
    }

    async fn wait(mut self) -> Output {
        let exit = tokio::time::timeout(PATIENCE, self.child.wait()).await;
        Output {
            status: exit.unwrap_or_else(|_| panic!("the server did not exit")).unwrap(),
            stdout: read(&self.stdout),
            stderr: read(&self.stderr),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The next command must not find its socket still open.
        self.child.id().into_iter().for_each(process::kill);
        if std::thread::panicking() {
            let logs = read(&self.stderr);
            let lines: Vec<_> = logs.lines().collect();
            let tail = &lines[lines.len().saturating_sub(10)..];
            eprintln!("The server's last log lines:\n{}", tail.join("\n"));
        }
    }
}

fn address_in(url: &str) -> SocketAddr {
    url.split_once("://").unwrap().1.parse().unwrap()
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file.path()).unwrap_or_default()).into_owned()
}
