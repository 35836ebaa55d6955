//! The run's one Samba domain controller, with `fixtures/ldap/active-directory.ldif`. Tests share it,
//! so each changes only entries of its own.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::PATIENCE;
use super::certificates::Certificate;
use super::ldap::{PASSWORD, fixture, overlay, own_address, run};

pub const DOMAIN: &str = "DC=corp,DC=example,DC=org";
pub const ADMINISTRATOR: &str = "Administrator@corp.example.org";

static SHARED: LazyLock<Result<Samba, String>> = LazyLock::new(Samba::start);

pub struct Samba {
    address: Ipv4Addr,
    folder: PathBuf,
    /// `samba.sh` ends the server when this pipe closes, which it does however the tests end.
    script: Child,
}

impl Samba {
    pub fn shared() -> &'static Self {
        SHARED.as_ref().unwrap_or_else(|cause| panic!("{cause}"))
    }

    fn start() -> Result<Self, String> {
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/blackbox/support/samba.sh");
        let is_root = rustix::process::geteuid().is_root();
        if !is_root && !Command::new("sudo").args(["-n", "true"]).output().is_ok_and(|sudo| sudo.status.success()) {
            return Err("Samba needs root: run `sudo -v` first, or add `--skip active_directory`".to_owned());
        }
        let address = own_address();
        // A static is never dropped, so its files go where `cargo clean` finds them.
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("samba-{address}"));
        fs::create_dir_all(&folder).unwrap();
        Certificate::Valid.write(&folder, address);
        let log = File::create(folder.join("log")).unwrap();
        let mut command = Command::new(if is_root { "sh" } else { "sudo" });
        command.args((!is_root).then_some(["-n", "sh"]).into_iter().flatten());
        command.arg(script).args([&address.to_string(), PASSWORD]).arg(fixture("active-directory.ldif"));
        command.args([folder.join("server.pem"), folder.join("server.key")]);
        let script = command.stdin(Stdio::piped()).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();

        let mut samba = Self { address, folder, script };
        let started = Instant::now();
        while TcpStream::connect((address, 636)).is_err() {
            if samba.script.try_wait().unwrap().is_some() || started.elapsed() > PATIENCE * 4 {
                let log = fs::read_to_string(samba.folder.join("log")).unwrap();
                return Err(format!("Samba did not start; scripts/test installs it. Its output:\n{log}"));
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(samba)
    }

    pub fn url(&self, scheme: &str) -> String {
        format!("{scheme}://{}", self.address)
    }

    /// One item of `directories`, over LDAPS, with some keys replaced; `null` removes one.
    pub fn directory(&self, overrides: Value) -> Value {
        let directory = json!({
            "name": "corp", "preset": "active_directory", "urls": [self.url("ldaps")],
            "ca_file": self.folder.join("ca.pem"), "base_dn": DOMAIN,
            "bind_dn": "chatauth@corp.example.org", "bind_password": PASSWORD,
            // One Samba process serves all the tests.
            "timeout": "7s",
        });
        overlay(directory, overrides)
    }

    /// Adds entries, or makes the changes that `ldif` names, as the administrator.
    pub fn apply(&self, ldif: &str) {
        run(self.client("ldapmodify").arg("-a"), ldif);
    }

    /// What `ldapsearch` prints for a search from the domain's root.
    pub fn search(&self, filter: &str, attribute: &str) -> String {
        run(self.client("ldapsearch").args(["-LL", "-o", "ldif-wrap=no", "-b", DOMAIN, filter, attribute]), "")
    }

    fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-x", "-H", &self.url("ldaps"), "-D", ADMINISTRATOR, "-w", PASSWORD]);
        command.env("LDAPTLS_CACERT", self.folder.join("ca.pem"));
        command
    }
}
