//! An OpenLDAP server of the test's own. It holds `fixtures/ldap/base.ldif`: the users `alice` and
//! `bob`, whose password is [`PASSWORD`]. Dropping it kills the process.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::certificates::Certificate;
use super::eventually;
use super::ldap::{PASSWORD, fixture, line, overlay, own_address, replace, run};
use super::process::{freeze, signal};
use super::traffic::Traffic;

pub const PEOPLE: &str = "ou=people,dc=example,dc=org";
pub const ADMIN: &str = "cn=admin,dc=example,dc=org";
pub const SERVICE: &str = "cn=chatauth,ou=services,dc=example,dc=org";
pub const SERVICE_PASSWORD: &str = "service-secret";
pub const POLICY: &str = "cn=policy,ou=services,dc=example,dc=org";
const PORT: u16 = 13389;
const TLS_PORT: u16 = 13636;
/// The harness's own way in, which [`Traffic`] leaves out.
const SOCKET: &str = "ldapi://admin.sock";

pub fn user_dn(login: &str) -> String {
    format!("uid={login},{PEOPLE}")
}

pub fn group_dn(name: &str) -> String {
    format!("cn={name},ou=groups,dc=example,dc=org")
}

/// LDIF of a user at any DN. Lines may be appended; a blank line must end it.
pub fn person(dn: &str, login: &str, password: &str) -> String {
    let lines = [("dn", dn), ("objectClass", "inetOrgPerson"), ("uid", login), ("cn", login), ("sn", "Test")];
    lines.into_iter().chain([("userPassword", password)]).map(|(attribute, value)| line(attribute, value)).collect()
}

#[derive(Default)]
pub struct Options<'a> {
    /// Turns on LDAPS and StartTLS.
    pub certificate: Option<Certificate>,
    /// Lines for the global section of `slapd.conf`.
    pub global: &'a str,
    /// Lines for the database's section, ahead of its access rules.
    pub database: &'a str,
    /// Entries to load after those of `base.ldif`.
    pub ldif: &'a str,
    /// No log and no password policy, so that a benchmark meets the server at its fastest.
    pub bare: bool,
    /// Lets it report changes.
    pub syncprov: bool,
}

pub struct Slapd {
    process: Option<Child>,
    folder: TempDir,
    address: Ipv4Addr,
    has_tls: bool,
    bare: bool,
    syncprov: bool,
}

impl Slapd {
    pub async fn start() -> Self {
        Self::with(Options::default()).await
    }

    pub async fn with(options: Options<'_>) -> Self {
        let base = fs::read_to_string(fixture("base.ldif")).unwrap();
        Self::holding(&format!("{base}\n{}", options.ldif), &options).await
    }

    /// A second server with the entries that this one has now, ids included.
    pub async fn replica(&self) -> Self {
        let entries = run(self.tool("/usr/sbin/slapcat").args(["-f", "slapd.conf"]), "");
        Self::holding(&entries, &Options { syncprov: self.syncprov, ..Options::default() }).await
    }

    async fn holding(entries: &str, options: &Options<'_>) -> Self {
        let mut slapd = Self {
            process: None,
            folder: TempDir::with_prefix("slapd-").unwrap(),
            address: own_address(),
            has_tls: options.certificate.is_some(),
            bare: options.bare,
            syncprov: options.syncprov,
        };
        let tls = options.certificate.map_or("", |certificate| {
            certificate.write(slapd.folder.path(), slapd.address);
            "TLSCertificateFile server.pem\nTLSCertificateKeyFile server.key"
        });
        let policy = if options.bare { "" } else { "overlay ppolicy\nppolicy_use_lockout" };
        let [module, overlay] = if options.syncprov { ["moduleload syncprov", "overlay syncprov"] } else { [""; 2] };
        fs::create_dir(slapd.path("db")).unwrap();
        fs::copy(fixture("slapd.conf"), slapd.path("slapd.conf")).unwrap();
        fs::write(slapd.path("global.conf"), format!("{}\n{tls}\n{module}\n", options.global)).unwrap();
        fs::write(slapd.path("database.conf"), format!("{}\n{policy}\n{overlay}\n", options.database)).unwrap();
        run(slapd.tool("/usr/sbin/slapadd").args(["-q", "-f", "slapd.conf"]), entries);
        slapd.restart().await;
        slapd
    }

    /// `kill -9`. The entries and the address are kept for [`Self::restart`].
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Stops the server if it runs, and starts it with an empty log.
    pub async fn restart(&mut self) {
        self.stop();
        let ldaps = if self.has_tls { self.ldaps_url() } else { String::new() };
        let listeners = format!("{} {SOCKET} {ldaps}", self.url());
        let log = self.path("log");
        let mut command = self.tool("/usr/sbin/slapd");
        command.args(["-f", "slapd.conf", "-h", &listeners, "-d", if self.bare { "none" } else { "stats" }]);
        self.process = Some(command.stdin(Stdio::null()).stderr(File::create(&log).unwrap()).spawn().unwrap());
        let mut probe = self.client("ldapwhoami");
        eventually("slapd", async || {
            let exit = self.process.as_mut().unwrap().try_wait().unwrap();
            assert!(exit.is_none(), "slapd did not start: {}", fs::read_to_string(&log).unwrap());
            probe.output().unwrap().status.success().then_some(())
        })
        .await;
    }

    /// From now on the kernel accepts connections, and nobody answers.
    pub fn hang(&self) {
        freeze(self.process.as_ref().unwrap().id());
    }

    pub fn wake(&self) {
        signal(self.process.as_ref().unwrap().id(), Signal::CONT);
    }

    /// Adds entries, or makes the changes that `ldif` names, as the administrator.
    pub fn apply(&self, ldif: &str) {
        run(self.client("ldapmodify").args(["-a", "-e", "relax"]), ldif);
    }

    /// A user at [`user_dn`] with [`PASSWORD`]. `more` is lines of LDIF.
    pub fn add_user(&self, login: &str, more: &str) {
        self.apply(&format!("{}{more}", person(&user_dn(login), login, PASSWORD)));
    }

    /// A group at [`group_dn`]. Returns its DN.
    pub fn add_group(&self, name: &str, member_dns: &[&str]) -> String {
        let members: String = member_dns.iter().map(|dn| line("member", dn)).collect();
        self.apply(&format!("{}objectClass: groupOfNames\n{members}", line("dn", group_dn(name))));
        group_dn(name)
    }

    /// The administrator's permanent lock. slapd then refuses the user's binds.
    pub fn disable(&self, login: &str) {
        let dn = user_dn(login);
        self.apply(
            &(replace(&dn, "pwdPolicySubentry", POLICY) + &replace(&dn, "pwdAccountLockedTime", "000001010000Z")),
        );
    }

    /// Settings for a `Site` that has this directory alone.
    pub fn settings(&self) -> Value {
        json!({"directories": [self.directory(json!({}))]})
    }

    /// One item of `directories`, named `corp`, with some keys replaced; `null` removes one.
    pub fn directory(&self, overrides: Value) -> Value {
        let directory = json!({
            "name": "corp", "preset": "openldap", "urls": [self.url()],
            "bind_dn": SERVICE, "bind_password": SERVICE_PASSWORD, "base_dn": PEOPLE,
        });
        overlay(directory, overrides)
    }

    pub fn address(&self) -> SocketAddr {
        (self.address, PORT).into()
    }

    pub fn tls_address(&self) -> SocketAddr {
        (self.address, TLS_PORT).into()
    }

    pub fn url(&self) -> String {
        format!("ldap://{}", self.address())
    }

    pub fn ldaps_url(&self) -> String {
        format!("ldaps://{}", self.tls_address())
    }

    pub fn ca_file(&self) -> PathBuf {
        self.path("ca.pem")
    }

    /// What clients have sent since the last start.
    pub fn traffic(&self) -> Traffic {
        Traffic::parse(&String::from_utf8_lossy(&fs::read(self.path("log")).unwrap()))
    }

    /// What `work` gives, and what clients sent meanwhile.
    pub async fn during<T>(&self, work: impl Future<Output = T>) -> (T, Traffic) {
        let before = self.traffic();
        (work.await, self.traffic().since(&before))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn tool(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder.path());
        command
    }

    fn client(&self, program: &str) -> Command {
        let mut command = self.tool(program);
        command.args(["-x", "-H", SOCKET, "-D", ADMIN, "-w", "admin-secret"]);
        command
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.stop();
    }
}
