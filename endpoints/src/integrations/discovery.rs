//! Finds a homeserver from its name, in the order that Matrix federation lays down.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

const USUAL_PORT: u16 = 8448;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServerName {
    /// An IPv6 address keeps its brackets.
    pub host: String,
    pub port: Option<u16>,
}

impl ServerName {
    pub fn parse(text: &str) -> Option<Self> {
        let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
            Some((host, digits)) => {
                (host, Some(digits.parse().ok().filter(|port: &u16| *port > 0 && port.to_string() == digits)?))
            }
            None => (text, None),
        };
        let is_valid = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None => {
                (1..=255).contains(&host.len()) && host.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c))
            }
        };
        is_valid.then(|| Self { host: host.to_owned(), port })
    }

    /// An address or a port settles where to connect.
    fn is_explicit(&self) -> bool {
        self.port.is_some() || self.host.starts_with('[') || self.host.parse::<Ipv4Addr>().is_ok()
    }
}

impl fmt::Display for ServerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

/// What discovery asks of the network.
pub trait Lookups {
    /// The name that `/.well-known/matrix/server` delegates to.
    async fn well_known(&self, host: &str) -> Option<ServerName>;

    /// Hosts and ports, the preferred first.
    async fn srv(&self, name: &str) -> Vec<(String, u16)>;
}

#[derive(Debug, PartialEq, Eq)]
pub struct Destination {
    /// The `Host` header; the certificate must be for its host.
    pub name: ServerName,
    /// Where to connect, in order.
    pub targets: Vec<(String, u16)>,
}

pub async fn discover(server: &ServerName, lookups: &impl Lookups) -> Destination {
    let delegated = if server.is_explicit() { None } else { lookups.well_known(&server.host).await };
    let name = delegated.unwrap_or_else(|| server.clone());
    if !name.is_explicit() {
        for service in ["_matrix-fed", "_matrix"] {
            let targets = lookups.srv(&format!("{service}._tcp.{}.", name.host.trim_end_matches('.'))).await;
            if !targets.is_empty() {
                return Destination { name, targets };
            }
        }
    }
    Destination { targets: vec![(name.host.clone(), name.port.unwrap_or(USUAL_PORT))], name }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    struct Table;

    impl Lookups for Table {
        async fn well_known(&self, host: &str) -> Option<ServerName> {
            ServerName::parse(match host {
                "to-port.test" => "new.test:443",
                "to-srv.test" => "new.test",
                "to-plain.test" => "to-port.test",
                _ => return None,
            })
        }

        async fn srv(&self, name: &str) -> Vec<(String, u16)> {
            match name {
                "_matrix-fed._tcp.new.test." => vec![("fed.test".to_owned(), 1)],
                "_matrix._tcp.new.test." | "_matrix._tcp.old.test." => vec![("legacy.test".to_owned(), 2)],
                _ => Vec::new(),
            }
        }
    }

    #[test]
    fn a_name_is_resolved_in_federations_order() {
        for (server, name, host, port) in [
            ("192.0.2.1", "192.0.2.1", "192.0.2.1", 8448),
            ("[2001:db8::1]:7", "[2001:db8::1]:7", "[2001:db8::1]", 7),
            ("to-port.test:7", "to-port.test:7", "to-port.test", 7),
            ("to-port.test", "new.test:443", "new.test", 443),
            ("to-srv.test", "new.test", "fed.test", 1),
            ("to-plain.test", "to-port.test", "to-port.test", 8448),
            ("old.test", "old.test", "legacy.test", 2),
            ("plain.test", "plain.test", "plain.test", 8448),
        ] {
            let found = discover(&ServerName::parse(server).unwrap(), &Table).now_or_never().unwrap();
            assert_eq!((found.name.to_string(), found.targets), (name.to_owned(), vec![(host.to_owned(), port)]));
        }
    }

    #[test]
    fn nothing_but_a_host_and_a_port_is_a_server_name() {
        for text in ["", "a/b", "a@b", "a:b", "a:0", "a:+1", "a:65536", "a#b", "a b", "::1", "[a]", "https://a"] {
            assert_eq!(ServerName::parse(text), None, "{text}");
        }
    }
}
