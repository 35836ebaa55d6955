//! A PostgreSQL server of the test's own, to stop and to freeze. Dropping it ends the server.

use std::fs::{self, File};
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command};

use rustix::process::{Signal, geteuid};
use tempfile::TempDir;

use super::certificates::Certificate;
use super::eventually;
use super::ldap::own_address;
use super::postgres::{Database, program, run};
use super::process::{freeze, signal};

const PORT: u16 = 15432;

pub struct Cluster {
    process: Option<Child>,
    folder: TempDir,
    address: Ipv4Addr,
    password: String,
}

impl Cluster {
    /// `settings` are lines for `postgresql.conf`. With a certificate, the server offers TLS.
    pub async fn start(settings: &str, certificate: Option<Certificate>) -> Self {
        // Not in TMPDIR, which the server's user may be unable to enter.
        let folder = TempDir::with_prefix_in("chatauth-postgres-", "/tmp").unwrap();
        let (address, password) = (own_address(), format!("{:x}", fastrand::u128(..)));
        let mut cluster = Self { process: None, folder, address, password };
        fs::write(cluster.path("password"), &cluster.password).unwrap();
        let tls = certificate.map_or("", |certificate| {
            certificate.write(cluster.folder.path(), address);
            fs::set_permissions(cluster.path("server.key"), PermissionsExt::from_mode(0o600)).unwrap();
            "ssl = on\nssl_cert_file = '../server.pem'\nssl_key_file = '../server.key'"
        });
        if geteuid().is_root() {
            run(Command::new("chown").args(["-R", "nobody"]).arg(cluster.folder.path()));
        }
        let options = "-D data -U test --pwfile password --auth md5 --encoding UTF8 --no-locale --no-sync";
        run(cluster.command("initdb").args(options.split(' ')));
        let place = format!("listen_addresses = '{address}'\nport = {PORT}\nunix_socket_directories = ''");
        fs::write(cluster.path("data/postgresql.auto.conf"), format!("{place}\nfsync = off\n{tls}\n{settings}\n"))
            .unwrap();
        fs::write(cluster.path("data/pg_hba.conf"), "host all all 127.0.0.0/8 md5\n").unwrap();
        cluster.restart().await;
        cluster
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The superuser's own database.
    pub fn database(&self) -> Database {
        self.database_as("test", &self.password, "postgres")
    }

    pub fn database_as(&self, user: &str, password: &str, name: &str) -> Database {
        Database { url: format!("postgres://{user}:{password}@{}:{PORT}/{name}", self.address) }
    }

    /// In good order, as `systemctl stop` does.
    pub async fn stop(&mut self) {
        self.end(Signal::INT).await;
    }

    /// What is only in the server's memory is lost, and the next start recovers from the log.
    pub async fn crash(&mut self) {
        self.end(Signal::QUIT).await;
    }

    pub async fn restart(&mut self) {
        let log = File::create(self.path("log")).unwrap();
        self.process = Some(self.command("postgres").args(["-D", "data"]).stderr(log).spawn().unwrap());
        eventually("PostgreSQL to start", async || {
            let exit = self.process.as_mut().unwrap().try_wait().unwrap();
            assert!(exit.is_none(), "{}", fs::read_to_string(self.path("log")).unwrap());
            fs::read_to_string(self.path("data/postmaster.pid")).ok()?.contains("\nready").then_some(())
        })
        .await;
    }

    /// Connections stay open and new ones are accepted, but nothing is answered.
    pub fn freeze(&self) {
        // First, so that it starts no process that the list would miss.
        freeze(self.process.as_ref().unwrap().id());
        self.pids().into_iter().for_each(freeze);
    }

    pub fn thaw(&self) {
        self.pids().into_iter().for_each(|pid| signal(pid, Signal::CONT));
    }

    /// The server's processes. They share no process group, so they are found by their parent.
    pub fn pids(&self) -> Vec<u32> {
        let Some(parent) = self.process.as_ref().map(Child::id) else { return Vec::new() };
        let line = format!("\nPPid:\t{parent}\n");
        let all = fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let is_child = |pid: &u32| fs::read_to_string(format!("/proc/{pid}/status")).is_ok_and(|s| s.contains(&line));
        all.filter(is_child).chain([parent]).collect()
    }

    async fn end(&mut self, how: Signal) {
        let process = self.process.as_mut().unwrap();
        signal(process.id(), how);
        eventually("PostgreSQL to end", async || process.try_wait().unwrap()).await;
        self.process = None;
    }

    /// PostgreSQL refuses to run as root, and must end even if the test is killed.
    fn command(&self, name: &str) -> Command {
        let mut command = Command::new("setpriv");
        if geteuid().is_root() {
            let group = run(Command::new("id").args(["-g", "nobody"]));
            command.args(["--reuid", "nobody", "--regid", &group, "--clear-groups"]);
        }
        command.args(["--pdeathsig", "QUIT"]).arg(program(name)).current_dir(self.folder.path());
        command
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if self.process.as_mut().is_some_and(|process| matches!(process.try_wait(), Ok(None))) {
            self.thaw();
            let mut process = self.process.take().unwrap();
            signal(process.id(), Signal::QUIT);
            let _ = process.wait();
        }
    }
}
