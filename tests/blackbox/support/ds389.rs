//! A 389 Directory Server of the test's own, with `fixtures/ldap/389ds.ldif` and the attributes that FreeIPA adds.
//! Dropping it kills the process.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::Command;

use regex::{Captures, Regex};
use serde_json::{Value, json};

use super::certificates::Certificate;
use super::daemon::{Daemon, folder_with};
use super::eventually;
use super::ldap::{PASSWORD, fixture, overlay, own_address, run};
use super::slapd::{PEOPLE, SERVICE, SERVICE_PASSWORD, user_dn};

const PORT: u16 = 13389;
const TLS_PORT: u16 = 13636;
const DATA: &str = "/usr/share/dirsrv/data";
const IPA_SCHEMA: &str = "dn: cn=schema\nattributeTypes: ( 2.16.840.1.113730.3.8.3.1 NAME 'ipaUniqueID' \
                          EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )\n";

pub struct Ds389 {
    _daemon: Daemon,
    address: Ipv4Addr,
    folder: PathBuf,
}

impl Ds389 {
    pub async fn start() -> Self {
        Self::with_plugins(&[]).await
    }

    pub async fn reporting_changes() -> Self {
        Self::with_plugins(&["Retro Changelog Plugin", "Content Synchronization"]).await
    }

    /// `dscreate` needs root and half a minute, so this fills in the same template itself.
    async fn with_plugins(plugins: &[&str]) -> Self {
        let (scratch, address) = (folder_with(&[]), own_address());
        let folder = scratch.path().to_owned();
        for name in ["schema", "db"] {
            fs::create_dir(folder.join(name)).unwrap();
        }
        let template = fs::read_to_string(Path::new(DATA).join("template-dse.ldif"))
            .unwrap_or_else(|error| panic!("389 Directory Server is missing; use scripts/test: {error}"));
        let config = Regex::new("%([a-z_]+)%").unwrap().replace_all(&template, |found: &Captures| match &found[1] {
            "schema_dir" => format!("{}/schema", folder.display()),
            "db_dir" | "db_home_dir" => format!("{}/db", folder.display()),
            "ds_port" => format!(
                "{PORT}\nnsslapd-listenhost: {address}\nnsslapd-security: on\nnsslapd-securePort: {TLS_PORT}\n\
                 nsslapd-securelistenhost: {address}\npasswordStorageScheme: SSHA"
            ),
            "ds_user" => run(Command::new("id").arg("-un"), "").trim().to_owned(),
            "ds_suffix" => "dc=example,dc=org".to_owned(),
            "fqdn" => "localhost".to_owned(),
            "rootdn" => "cn=admin".to_owned(),
            // `admin-secret`
            "ds_passwd" => "{SHA}ZCHf5VENMosrLzndLUwwLaKYD44=".to_owned(),
            "ldapi_enabled" | "ldapi_autobind" => "off".to_owned(),
            "db_lib" => "bdb".to_owned(),
            _ => folder.display().to_string(),
        });
        let config = plugins.iter().fold(config.into_owned(), |config, plugin| {
            let switch = Regex::new(&format!("(?s)(dn: cn={plugin},.*?nsslapd-pluginenabled:) off")).unwrap();
            switch.replace(&config, "$1 on").into_owned()
        });
        fs::write(folder.join("dse.ldif"), config).unwrap();
        fs::write(folder.join("schema/61ipa.ldif"), IPA_SCHEMA).unwrap();
        fs::copy(Path::new(DATA).join("60kerberos.ldif"), folder.join("schema/60kerberos.ldif")).unwrap();
        for name in ["certmap.conf", "slapd-collations.conf"] {
            fs::copy(Path::new("/etc/dirsrv/config").join(name), folder.join(name)).unwrap();
        }
        Certificate::Valid.write(&folder, address);
        for words in [
            "openssl pkcs12 -export -in server.pem -inkey server.key -name Server-Cert -passout pass:x -out server.p12",
            "certutil -N -d . --empty-password",
            "certutil -A -d . -n CA -t CT,, -i ca.pem",
            "pk12util -d . -i server.p12 -W x",
        ] {
            let (program, arguments) = words.split_once(' ').unwrap();
            run(Command::new(program).args(arguments.split(' ')).current_dir(&folder), "");
        }
        let mut command = tokio::process::Command::new("/usr/sbin/ns-slapd");
        // Without a pid file of its own it takes /dev/null for one, and changes its mode.
        command.args(["-d", "0", "-D"]).arg(&folder).arg("-i").arg(folder.join("pid"));
        let daemon = Daemon::start(command, scratch, &[SocketAddr::from((address, TLS_PORT))]).await;
        let server = Self { _daemon: daemon, address, folder };
        let mut probe = server.client("ldapwhoami");
        eventually("389 Directory Server", async || probe.output().unwrap().status.success().then_some(())).await;
        server.apply(&fs::read_to_string(fixture("389ds.ldif")).unwrap());
        server
    }

    /// Adds entries, or makes the changes that `ldif` names, as the administrator.
    pub fn apply(&self, ldif: &str) {
        run(self.client("ldapmodify").arg("-a"), ldif);
    }

    /// A user at [`user_dn`] with [`PASSWORD`]. `more` is lines of LDIF, with a structural class.
    pub fn add_user(&self, login: &str, more: &str) {
        let classes = "objectClass: extensibleObject\nobjectClass: nsAccount";
        self.apply(&format!("dn: {}\n{classes}\ncn: {login}\nuserPassword: {PASSWORD}\n{more}", user_dn(login)));
    }

    /// One item of `directories`, over LDAPS, with some keys replaced; `null` removes one.
    pub fn directory(&self, overrides: Value) -> Value {
        let directory = json!({
            "name": "corp", "preset": "389ds", "urls": [format!("ldaps://{}:{TLS_PORT}", self.address)],
            "ca_file": self.folder.join("ca.pem"),
            "bind_dn": SERVICE, "bind_password": SERVICE_PASSWORD, "base_dn": PEOPLE,
        });
        overlay(directory, overrides)
    }

    fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-x", "-H", &format!("ldap://{}:{PORT}", self.address), "-D", "cn=admin", "-w", "admin-secret"]);
        command
    }
}

impl Drop for Ds389 {
    fn drop(&mut self) {
        // The server names a semaphore after its folder, and is given no time to remove it.
        let _ = fs::remove_file(format!("/dev/shm/sem.{}.stats", self.folder.file_name().unwrap().display()));
    }
}
