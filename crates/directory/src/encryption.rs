//! TLS to one directory server: whom we trust, what we show, and what a failure means.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use chatauth_model::tls;
use ldap3::LdapError;
use rustls::client::ResolvesClientCert;
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, ClientConfig, SignatureScheme};

use super::fault::{Fault, SCHEME_ADVICE, describe};
use super::settings::DirectorySettings;

/// The object identifier of the curve P-521, as DER has it.
const P521: &[u8] = b"\x06\x05\x2b\x81\x04\x00\x23";
/// Signatures that certificates in the field have and we do not accept, by object identifier.
const SIGNATURES: [(&[u8], &str); 4] = [
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x04", "MD5"),
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x05", "SHA-1"),
    (b"\x06\x07\x2a\x86\x48\xce\x3d\x04\x01", "SHA-1"),
    (b"\x06\x08\x2a\x86\x48\xce\x3d\x04\x03\x04", "ECDSA with SHA-512"),
];

#[derive(Clone)]
pub struct Encryption {
    pub config: Arc<ClientConfig>,
    own: Arc<OwnCertificate>,
}

/// Notes that the server asked for a certificate. Many that then refuse it just hang up.
#[derive(Debug)]
struct OwnCertificate {
    key: Option<Arc<CertifiedKey>>,
    was_asked_for: AtomicBool,
}

impl ResolvesClientCert for OwnCertificate {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked_for.store(true, Ordering::Relaxed);
        self.key.clone()
    }

    fn has_certs(&self) -> bool {
        self.key.is_some()
    }
}

impl Encryption {
    pub fn new(settings: &DirectorySettings) -> Result<Self, String> {
        let mut config = tls::client_config(settings.ca_file.as_deref())?;
        let key = settings.client_certificate()?.map(Arc::new);
        let own = Arc::new(OwnCertificate { key, was_asked_for: AtomicBool::new(false) });
        config.client_auth_cert_resolver = own.clone();
        Ok(Self { config: Arc::new(config), own })
    }

    pub fn server_asks_for_certificate(&self) -> bool {
        self.own.was_asked_for.load(Ordering::Relaxed)
    }

    /// A failure while a connection was being encrypted.
    pub fn explain_handshake(&self, error: &LdapError) -> Fault {
        let tls = match error {
            LdapError::Io { source } => source.get_ref().and_then(|inner| inner.downcast_ref::<rustls::Error>()),
            _ => None,
        };
        match (error, tls) {
            (LdapError::LdapResult { result }, _) => Fault::Tls(format!(
                "the server refused StartTLS ({}); give it a certificate, or use ldaps:// in urls",
                describe(result)
            )),
            (_, Some(rustls::Error::InvalidCertificate(problem))) => Fault::Certificate(advice_on(problem)),
            _ if self.server_asks_for_certificate() => self.refused_certificate(&error.to_string()),
            _ => Fault::Handshake(error.to_string()),
        }
    }

    /// In TLS 1.3 a server judges our certificate after the handshake, so its refusal breaks the first request.
    pub fn explain_first_request(&self, fault: Fault) -> Fault {
        match fault {
            Fault::Broken(cause) if self.server_asks_for_certificate() => self.refused_certificate(&cause),
            other => other,
        }
    }

    fn refused_certificate(&self, cause: &str) -> Fault {
        let advice = if self.own.has_certs() {
            "check that the one in client_cert_file is still valid, and that the server trusts its CA"
        } else {
            "set client_cert_file and client_key_file"
        };
        Fault::Tls(format!("the server asked for a client certificate, and then hung up ({cause}); {advice}"))
    }
}

/// ldap3 does not notice a server that hangs up on StartTLS, as one on an LDAPS port does.
pub fn explain_silence(fault: Fault) -> Fault {
    match fault {
        Fault::Silent(limit) => {
            Fault::Tls(format!("no answer within {limit:.1?}; the server may hang, or else {SCHEME_ADVICE}"))
        }
        other => other,
    }
}

fn holds(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

pub fn advice_on(problem: &CertificateError) -> String {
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
        CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { public_key_algorithm_id: key, .. }
            if holds(key, P521) =>
        {
            "a certificate in the server's chain has a P-521 key, which chatauth does not support; use RSA, P-256 or \
             P-384"
                .to_owned()
        }
        CertificateError::UnsupportedSignatureAlgorithmContext { signature_algorithm_id: id, .. }
        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { signature_algorithm_id: id, .. } => {
            let known = SIGNATURES.iter().find(|(oid, _)| id.starts_with(oid));
            format!(
                "a certificate in the server's chain is signed with {}, which chatauth does not accept; issue it \
                 again with SHA-256, from a CA with an RSA, P-256 or P-384 key",
                known.map_or("an unusual algorithm", |(_, name)| name)
            )
        }
        CertificateError::BadSignature => {
            "a signature of the server or of its CA does not verify; replace any RSA key under 2048 bits, or set \
             ca_file to the CA's present certificate"
                .to_owned()
        }
        CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
            "the server's certificate is not meant for a server; issue one with the extended key usage serverAuth"
                .to_owned()
        }
        _ if tls::webpki_error(problem) == Some(&webpki::Error::UnsupportedCertVersion) => {
            "the server's certificate is of X.509 version 1; issue one that lists the host in urls as a subject \
             alternative name"
                .to_owned()
        }
        _ => format!(
            "the server's certificate is not trusted ({problem}); set ca_file to the certificate of the CA that \
             issued it, or to the server's own"
        ),
    }
}
