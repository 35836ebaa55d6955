//! What can go wrong with a directory. Each message names the likely cause and the setting to
//! change, for the log and for `doctor` alike.

use std::time::Duration;

use ldap3::{LdapError, LdapResult};
use rustls::CertificateError;

use crate::LoginError;

const SCHEME_ADVICE: &str =
    "check that the scheme in urls suits the port: ldaps:// for 636, ldap:// with start_tls for 389";

#[derive(Debug, Clone, thiserror::Error)]
pub enum Fault {
    #[error("cannot look up the host name ({0}); check the name in urls, and this machine's DNS")]
    Lookup(String),
    #[error("cannot connect ({0}); check that the server runs, the port in urls, and any firewall")]
    Connect(String),
    #[error("TLS failed: {0}")]
    Tls(String),
    #[error(
        "the connection broke ({0}); if that is always so, check that the scheme in urls suits the \
         port: ldaps:// for 636, ldap:// for 389"
    )]
    Broken(String),
    #[error("no answer within {0:.1?}; the server may hang or a firewall drop packets, or else raise timeout")]
    Silent(Duration),
    #[error("too many logins are waiting for the directory; raise pool_size if the servers can take more")]
    Crowded,
    #[error("the server demands an encrypted connection; turn on TLS with ldaps:// in urls, or with start_tls")]
    NeedsTls,
    #[error("the service account was refused ({0}); check bind_dn and bind_password")]
    ServiceBind(String),
    #[error("the service account cannot be used ({0}); mend it in the directory, or name another in bind_dn")]
    ServiceAccount(LoginError),
    #[error(
        "the server refused a search ({0}); set bind_dn and bind_password to an account that may read users and groups"
    )]
    Search(String),
    #[error(
        "{dn} does not exist, or is hidden from the account that searches; check {setting}, and the rights of bind_dn"
    )]
    NoBase { dn: String, setting: &'static str },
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
}

impl Fault {
    /// Whether this server is at fault, so that another replica may do better.
    pub fn blames_replica(&self) -> bool {
        !matches!(
            self,
            Self::Crowded
                | Self::Search(_)
                | Self::NoBase { .. }
                | Self::Incomplete { .. }
                | Self::TooManyGroups
                | Self::Doubt(_)
        )
    }

    /// The fault behind an unexpected result code. `usual` wraps any that the request itself caused.
    pub fn of_result(result: &LdapResult, usual: fn(String) -> Self) -> Self {
        match result.rc {
            8 | 13 => Self::NeedsTls,
            // Time limit, busy, unavailable, other.
            3 | 51 | 52 | 80 => Self::Answer(describe(result)),
            _ => usual(describe(result)),
        }
    }

    /// A failure while a connection was being encrypted.
    pub fn of_handshake(error: &LdapError) -> Self {
        let tls = match error {
            LdapError::Io { source } => source.get_ref().and_then(|inner| inner.downcast_ref::<rustls::Error>()),
            _ => None,
        };
        Self::Tls(match (error, tls) {
            (LdapError::LdapResult { result }, _) => {
                format!(
                    "the server refused StartTLS ({}); give it a certificate, or use ldaps:// in urls",
                    describe(result)
                )
            }
            (_, Some(rustls::Error::InvalidCertificate(problem))) => advice_on(problem),
            _ => format!("{error}; {SCHEME_ADVICE}"),
        })
    }

    /// ldap3 does not notice a server that hangs up on StartTLS, as one on an LDAPS port does.
    pub fn during_handshake(self) -> Self {
        match self {
            Self::Silent(limit) => {
                Self::Tls(format!("no answer within {limit:.1?}; the server may hang, or else {SCHEME_ADVICE}"))
            }
            other => other,
        }
    }
}

fn advice_on(problem: &CertificateError) -> String {
    match problem {
        CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => format!(
            "{problem}; use a host name in urls that the certificate lists as a subject alternative name, or issue \
             one that lists it"
        ),
        CertificateError::Expired
        | CertificateError::ExpiredContext { .. }
        | CertificateError::NotValidYet
        | CertificateError::NotValidYetContext { .. } => {
            format!("{problem}; renew the server's certificate, or set this machine's clock")
        }
        // rustls has no variant for this error of webpki.
        CertificateError::Other(other) if format!("{other:?}").contains("UnsupportedCertVersion") => {
            "the server's certificate is of X.509 version 1; issue one that lists the host in urls as a subject \
             alternative name"
                .to_owned()
        }
        _ => format!(
            "the server's certificate is not trusted ({problem}); set ca_file to the certificate of the CA that \
             issued it, or to the server's own if that is self-signed"
        ),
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
        19 => " (constraint violation)",
        34 => " (invalid DN)",
        48 => " (inappropriate authentication)",
        49 => " (invalid credentials)",
        50 => " (insufficient access)",
        53 => " (unwilling to perform)",
        _ => "",
    };
    format!("result {}{name}{}{text}", result.rc, if text.is_empty() { "" } else { ": " })
}
