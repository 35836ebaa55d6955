//! The certificates that a server sends, so that an operator can decide whether to trust one.

use std::sync::{Arc, OnceLock};

use chatauth_model::tls;
use ring::digest::{SHA256, digest};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};
use x509_parser::x509::X509Name;

use super::server::{Obstacle, Server, obstacle};
use crate::DirectorySettings;
use crate::connection::Connection;
use crate::encryption::{Encryption, advice_on, explain_silence};
use crate::fault::Fault;
use crate::race::within;

/// A certificate that, alone in `ca_file`, would make the server trusted.
#[non_exhaustive]
pub struct OfferedCertificate {
    pub der: CertificateDer<'static>,
    /// SHA-256.
    pub fingerprint: Vec<u8>,
    /// Whether it is the server's own, and not that of a CA.
    pub is_own: bool,
    pub subject: String,
    pub issuer: String,
    /// The last day on which it is valid.
    pub expires: String,
}

/// The highest CA comes first, and the server's own last. Where no trust would help, as with a certificate for
/// another host, the error says why. The handshake is never finished.
pub async fn offered_certificates(settings: &DirectorySettings) -> Result<Vec<OfferedCertificate>, Obstacle> {
    let server = Server::new(settings)?;
    let (mut encryption, recorder) =
        (Encryption::new(settings).map_err(Obstacle::Other)?, Arc::new(Recorder::default()));
    Arc::make_mut(&mut encryption.config).dangerous().set_certificate_verifier(recorder.clone());
    let handshake = async {
        let stream = server.dial().await?.1;
        let opened = within(server.pace.limit, Connection::over(stream, &server.ldap.url, Some(&encryption))).await;
        opened.map_err(explain_silence)
    };
    let fault = Box::pin(handshake).await.err();
    let Some((name, chain)) = recorder.0.get() else {
        return Err(obstacle(&fault.unwrap_or_else(|| Fault::Tls("the server sent no certificate".to_owned()))));
    };
    let (mut usable, mut problem) = (Vec::new(), CertificateError::BadEncoding);
    for (place, certificate) in chain.iter().enumerate().rev() {
        let Some(verifier) = tls::trusting(vec![certificate.clone()]) else { continue };
        match verifier.verify_server_cert(&chain[0], &chain[1..], name, &[], UnixTime::now()) {
            Ok(_) => usable.extend(describe(certificate, place == 0)),
            Err(Error::InvalidCertificate(found)) => problem = found,
            Err(_) => {}
        }
    }
    if usable.is_empty() { Err(obstacle(&Fault::Certificate(advice_on(&problem)))) } else { Ok(usable) }
}

fn describe(certificate: &CertificateDer<'static>, is_own: bool) -> Option<OfferedCertificate> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    Some(OfferedCertificate {
        der: certificate.clone(),
        fingerprint: digest(&SHA256, certificate).as_ref().to_vec(),
        is_own,
        subject: name(parsed.subject()),
        issuer: name(parsed.issuer()),
        expires: parsed.validity().not_after.to_datetime().date().to_string(),
    })
}

/// Its values, the most specific first. Nobody vouches for this text yet, so it must not steer the terminal.
fn name(name: &X509Name<'_>) -> String {
    let mut values: Vec<&str> = name.iter_attributes().filter_map(|value| value.as_str().ok()).collect();
    values.reverse();
    if values.is_empty() { "(no name)".to_owned() } else { values.join(", ").replace(char::is_control, "") }
}

/// Notes the name that we asked for and the chain that came, and refuses it.
#[derive(Debug, Default)]
struct Recorder(OnceLock<(ServerName<'static>, Vec<CertificateDer<'static>>)>);

impl ServerCertVerifier for Recorder {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let chain = std::iter::once(leaf).chain(intermediates).map(|certificate| certificate.clone().into_owned());
        self.0.get_or_init(|| (name.to_owned(), chain.collect()));
        Err(CertificateError::UnknownIssuer.into())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(CertificateError::UnknownIssuer.into())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(CertificateError::UnknownIssuer.into())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        tls::provider().signature_verification_algorithms.supported_schemes()
    }
}
