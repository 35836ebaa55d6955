//! Whom we trust on outgoing TLS connections.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

const AS_SAVED: &str = "if it looks right, save it as UTF-8, with plain spaces in its BEGIN and END lines";

static SYSTEM_ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    Arc::new(roots)
});

#[expect(
    deprecated,
    reason = "it lacks post-quantum key exchange, but the other provider adds minutes to a first build"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A PEM file as UTF-8 without the byte-order marks that Windows tools add. Joined files have several.
pub fn plain_pem(bytes: &[u8]) -> Vec<u8> {
    encoding_rs::UTF_8.decode(bytes).0.replace('\u{feff}', "").into_bytes()
}

/// webpki's own reason, where rustls has no name for it.
#[doc(hidden)]
pub fn webpki_error(problem: &CertificateError) -> Option<&webpki::Error> {
    if let CertificateError::Other(other) = problem { other.0.downcast_ref() } else { None }
}

/// The certificates in a PEM or DER file.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let certificates = if bytes.starts_with(&[0x30, 0x82]) {
        Ok(vec![bytes.into()])
    } else {
        CertificateDer::pem_slice_iter(&plain_pem(&bytes)).collect()
    };
    certificates
        .ok()
        .filter(|certificates: &Vec<_>| !certificates.is_empty())
        .ok_or_else(|| format!("{} holds no certificate in PEM or DER form; {AS_SAVED}", path.display()))
}

/// The key in a PEM file.
pub fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let pem = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    PrivateKeyDer::from_pem_slice(&plain_pem(&pem))
        .map_err(|_| format!("{} holds no unencrypted private key in PEM; {AS_SAVED}", path.display()))
}

/// Trusts the certificates in `ca_file` and no others, or without one, those of the system.
pub fn client_config(ca_file: Option<&Path>) -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    let builder = builder.map_err(|error| error.to_string())?;
    let Some(path) = ca_file else {
        return Ok(builder.with_root_certificates(Arc::clone(&SYSTEM_ROOTS)).with_no_client_auth());
    };
    Ok(builder.dangerous().with_custom_certificate_verifier(trusting_file(path)?).with_no_client_auth())
}

/// The check of a server's certificate that this `ca_file` gives.
#[doc(hidden)]
pub fn trusting_file(path: &Path) -> Result<Arc<dyn ServerCertVerifier>, String> {
    trusting(read_certificates(path)?).ok_or_else(|| format!("{} holds no usable certificate", path.display()))
}

/// The check of a server's certificate that a `ca_file` with these certificates gives. `None` if none is usable.
#[doc(hidden)]
pub fn trusting(listed: Vec<CertificateDer<'static>>) -> Option<Arc<dyn ServerCertVerifier>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(listed.iter().cloned());
    let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build().ok()?;
    Some(Arc::new(PrivateTrust { chains, listed }))
}

/// For a client that never speaks TLS, and yet must be given its settings.
pub fn trust_nobody() -> Result<ClientConfig, Error> {
    let builder = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(RootCertStore::empty()).with_no_client_auth())
}

/// The usual check, which also accepts a server whose own certificate is listed. The usual check refuses one whose
/// issuer it lacks, and one that is marked as a CA, as `openssl req -x509` does.
#[derive(Debug)]
struct PrivateTrust {
    chains: Arc<WebPkiServerVerifier>,
    listed: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for PrivateTrust {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        // webpki checks the dates first, so they hold when one of these is its complaint.
        let is_about_issuer = |error: &Error| {
            let Error::InvalidCertificate(problem) = error else { return false };
            *problem == CertificateError::UnknownIssuer
                || webpki_error(problem) == Some(&webpki::Error::CaUsedAsEndEntity)
        };
        match self.chains.verify_server_cert(leaf, intermediates, name, ocsp, now) {
            Err(error) if self.listed.contains(leaf) && is_about_issuer(&error) => {
                verify_server_name(&ParsedCertificate::try_from(leaf)?, name).map(|()| ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls12_signature(message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls13_signature(message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}

/// Whether a URL's host is this machine, where clear text crosses no network.
pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.to_canonical().is_loopback())
}
