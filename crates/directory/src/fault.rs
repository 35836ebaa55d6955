//! What can go wrong with a directory. Each message names the likely cause and the setting to
//! change, for the log and for `doctor` alike.

use std::time::Duration;

use ldap3::{LdapError, LdapResult};

pub const SCHEME_ADVICE: &str =
    "check that the scheme in urls suits the port: ldaps:// for 636, ldap:// with start_tls for 389";

#[derive(Debug, Clone, thiserror::Error)]
pub enum Fault {
    #[error("cannot look up the host name ({0}); check the name in urls, and this machine's DNS")]
    Lookup(String),
    #[error("cannot connect ({0}); check that the server runs, the port in urls, and any firewall")]
    Connect(String),
    #[error("TLS failed: {0}")]
    Tls(String),
    /// We refused the server's certificate.
    #[error("TLS failed: {0}")]
    Certificate(String),
    /// The server ended the TLS connection without saying why.
    #[error("TLS failed: {0}; {SCHEME_ADVICE}. If it does, `chatauth doctor` lists the other causes")]
    Handshake(String),
    #[error(
        "the connection broke ({0}); if that is always so, check that the scheme in urls suits the \
         port: ldaps:// for 636, ldap:// for 389"
    )]
    Broken(String),
    #[error("no answer within {0:.1?}; the server may hang or a firewall drop packets, or else raise timeout")]
    Silent(Duration),
    #[error("another server was asked later and answered sooner")]
    Overtaken,
    #[error("too many logins are waiting for the directory; raise pool_size if the servers can take more")]
    Crowded,
    #[error("the server demands an encrypted connection; turn on TLS with ldaps:// in urls, or with start_tls")]
    NeedsTls,
    #[error("the service account was refused ({0}); check bind_dn and bind_password")]
    ServiceBind(String),
    #[error("the service account cannot be used ({0}); mend it in the directory, or name another in bind_dn")]
    ServiceAccount(String),
    #[error(
        "the server refused a search ({0}); set bind_dn and bind_password to an account that may read users and groups"
    )]
    Search(String),
    #[error(
        "{dn} does not exist, or is hidden from the account that searches; check {setting}, and the rights of bind_dn"
    )]
    NoBase { dn: String, setting: &'static str },
    #[error(
        "only a global catalog can be searched with an empty base_dn; use port 3269 in urls, or 3268 with start_tls"
    )]
    NoCatalog,
    #[error(
        "the entry {dn} has no usable {attribute}; check preset and attributes.{setting}, and the rights of bind_dn"
    )]
    Incomplete { dn: String, attribute: String, setting: &'static str },
    #[error("the user is in too many groups to follow; narrow group_base_dn or group_filter")]
    TooManyGroups,
    /// An answer that may not be the whole truth.
    #[error("{0}")]
    Doubt(String),
    #[error("the server answered {0}")]
    Answer(String),
    /// An answer to one user's bind that is no verdict on the password.
    #[error("the server answered {0}")]
    Declined(String),
}

impl Fault {
    /// Whether this server is at fault, so that another server may do better.
    pub fn blames_server(&self) -> bool {
        !matches!(
            self,
            Self::Crowded
                | Self::Search(_)
                | Self::NoBase { .. }
                | Self::NoCatalog
                | Self::Incomplete { .. }
                | Self::TooManyGroups
                | Self::Doubt(_)
                | Self::Declined(_)
        )
    }

    /// The fault behind an unexpected result code. `usual` wraps any that the request itself caused.
    pub fn of_result(result: &LdapResult, usual: fn(String) -> Self) -> Self {
        match result.rc {
            8 | 13 => Self::NeedsTls,
            // 389 Directory Server.
            53 if result.text.contains("Minimum SSF") => Self::NeedsTls,
            // Time limit, busy, unavailable, other.
            3 | 51 | 52 | 80 => Self::Answer(describe(result)),
            _ => usual(describe(result)),
        }
    }

    pub fn last_of(mut faults: Vec<Self>) -> Self {
        faults.pop().unwrap_or(Self::Crowded)
    }

    /// Of the faults at a host's addresses, the one that says most: `localhost` often has one where nobody listens.
    pub fn furthest_of(faults: Vec<Self>) -> Self {
        let furthest = faults.into_iter().min_by_key(|fault| matches!(fault, Self::Connect(_)));
        furthest.unwrap_or_else(|| Self::Lookup("it has no address".to_owned()))
    }
}

impl From<LdapError> for Fault {
    fn from(error: LdapError) -> Self {
        Self::Broken(error.to_string())
    }
}

pub fn describe(result: &LdapResult) -> String {
    let text: String = result.text.chars().filter(|c| !c.is_control()).take(300).collect();
    let name = match result.rc {
        11 => " (administrative limit exceeded)",
        19 => " (constraint violation)",
        34 => " (invalid DN)",
        48 => " (inappropriate authentication)",
        49 => " (invalid credentials)",
        50 => " (insufficient access)",
        51 => " (busy)",
        52 => " (unavailable)",
        53 => " (unwilling to perform)",
        _ => "",
    };
    format!("result {}{name}{}{text}", result.rc, if text.is_empty() { "" } else { ": " })
}
