//! `store.url`, in libpq's URL form.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use chatauth_model::keys::Digest;
use chatauth_model::tls;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};

#[derive(Clone, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct DatabaseUrl {
    /// One for each host that the URL lists, and so never empty.
    pub(super) hosts: Vec<Config>,
    /// The URL's `sslrootcert`.
    pub ca_file: Option<PathBuf>,
}

impl DatabaseUrl {
    /// A short name that differs from one database to the next, and holds no secret.
    pub fn short_name(&self) -> String {
        let places = self
            .hosts
            .iter()
            .map(|host| (host.get_hosts(), host.get_ports(), host.get_dbname(), host.get_user(), host.get_options()));
        let place = format!("{:?}", places.collect::<Vec<_>>());
        data_encoding::HEXLOWER.encode(&Digest::of(place.as_bytes()).0[..4])
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DatabaseUrl(..)")
    }
}

impl TryFrom<String> for DatabaseUrl {
    type Error = &'static str;

    /// No message quotes the URL, which may hold a password.
    fn try_from(text: String) -> Result<Self, Self::Error> {
        const FORM: &str = "write postgres://user:password@host/database with libpq's parameters, and percent-encode \
                            any of @ : / ? % in the password";
        let (address, query) = text.trim().split_once('?').unwrap_or((text.trim(), ""));
        // With a second @, a part of the password would be taken for the host, and be logged as one.
        if !(address.starts_with("postgres://") || address.starts_with("postgresql://"))
            || address.matches('@').count() > 1
            || (!address.contains('@') && query.contains('@'))
        {
            return Err(FORM);
        }
        // The driver knows neither `sslrootcert` nor the modes that verify.
        let (mut mode, mut ca_file, mut rest) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", "disable")) => mode = Some(SslMode::Disable),
                Some(("sslmode", "require" | "verify-ca" | "verify-full")) => mode = Some(SslMode::Require),
                Some(("sslmode", "allow" | "prefer") | ("sslrootcert", "system")) => {}
                Some(("sslrootcert", path)) => {
                    ca_file = Some(percent_decode_str(path).decode_utf8_lossy().into_owned().into());
                }
                _ => rest.push(pair),
            }
        }
        let hosts = one_for_each_host(address).map(|address| format!("{address}?{}", rest.join("&")).parse());
        let mut hosts: Vec<Config> = hosts.collect::<Result<_, _>>().map_err(|_| FORM)?;
        if hosts.iter().any(|config| config.get_hosts().is_empty()) {
            return Err(
                "name the server's host, or its socket's folder as in postgres:///chatauth?host=/run/postgresql",
            );
        }
        let may_be_clear = ca_file.is_none() && hosts.iter().all(is_local);
        for config in &mut hosts {
            config.ssl_mode(mode.unwrap_or(if may_be_clear { SslMode::Disable } else { SslMode::Require }));
            if config.get_application_name().is_none() {
                config.application_name("chatauth");
            }
            if config.get_connect_timeout().is_none() {
                config.connect_timeout(Duration::from_secs(2));
            }
            // A standby would serve logins from a state that may be out of date.
            config.target_session_attrs(TargetSessionAttrs::ReadWrite).keepalives_idle(Duration::from_mins(1));
        }
        Ok(Self { hosts, ca_file })
    }
}

/// Given a list, the driver would wait for ever on a host that accepts a connection and says nothing.
fn one_for_each_host(address: &str) -> impl Iterator<Item = String> {
    let start = address.find('@').map_or_else(|| address.find("//").map_or(0, |at| at + 2), |at| at + 1);
    let (before, rest) = address.split_at(start);
    let (hosts, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    hosts.split(',').map(move |host| format!("{before}{host}{after}"))
}

fn is_local(config: &Config) -> bool {
    config.get_hostaddrs().iter().all(std::net::IpAddr::is_loopback)
        && config.get_hosts().iter().all(|host| !matches!(host, Host::Tcp(name) if !tls::is_loopback(name)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_loopback_tls_is_required_unless_it_is_turned_off_by_name() {
        for (url, mode) in [
            ("postgres://a:b@db.example.org/chat", SslMode::Require),
            ("postgres://a:b@db.example.org/chat?sslmode=prefer", SslMode::Require),
            ("postgres://a:b@localhost,db.example.org/chat", SslMode::Require),
            ("postgres://a:b@db.example.org/chat?sslmode=disable", SslMode::Disable),
            ("postgresql://a@127.0.0.1:5433/chat", SslMode::Disable),
            ("postgres:///chat?host=/run/postgresql", SslMode::Disable),
            ("postgres://a@localhost/chat?sslmode=verify-full&sslrootcert=ca.pem", SslMode::Require),
        ] {
            let hosts = DatabaseUrl::try_from(url.to_owned()).unwrap().hosts;
            assert!(hosts.iter().all(|host| host.get_ssl_mode() == mode), "{url}");
        }
        for url in [
            "mysql://a@b/c",
            "postgres://a:p@ss@host/chat",
            "postgres://a:p?ss@host/chat",
            "postgres://host/chat?sslmode=yes",
            "postgres:///chat",
        ] {
            assert!(DatabaseUrl::try_from(url.to_owned()).is_err(), "{url}");
        }
    }
}
