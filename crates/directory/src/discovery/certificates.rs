//! The certificates that a server sends, so that an operator can decide whether to trust one.

use std::sync::{Arc, OnceLock};

use ldap3::asn1::{StructureTag, TagClass, parse_tag};
use ring::digest::{SHA256, digest};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};

use super::server::{Obstacle, Server, obstacle};
use crate::directory::DirectorySettings;
use crate::directory::connection::Connection;
use crate::directory::encryption::{Encryption, advice_on, explain_silence};
use crate::directory::fault::Fault;
use crate::directory::race::within;
use crate::tls;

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
        let opened = within(server.pace.limit, Connection::over(stream, &server.replica.url, Some(&encryption))).await;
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
            Ok(_) => usable.push(describe(certificate, place == 0)),
            Err(Error::InvalidCertificate(found)) => problem = found,
            Err(_) => {}
        }
    }
    if usable.is_empty() { Err(obstacle(&Fault::Certificate(advice_on(&problem)))) } else { Ok(usable) }
}

fn describe(certificate: &CertificateDer<'static>, is_own: bool) -> OfferedCertificate {
    let signed = parse_tag(certificate).ok().and_then(|(_, whole)| parts(whole).next());
    // Without the optional version, they are: serial number, algorithm, issuer, validity, subject.
    let mut fields = signed.into_iter().flat_map(parts).filter(|field| field.class == TagClass::Universal).skip(2);
    let (issuer, validity, subject) = (fields.next(), fields.next(), fields.next());
    let end = validity.and_then(|validity| parts(validity).nth(1)).map(text).unwrap_or_default();
    // Until 2049 the year has two digits.
    let end = if end.len() == "491231235959Z".len() { format!("20{end}") } else { end };
    OfferedCertificate {
        der: certificate.clone(),
        fingerprint: digest(&SHA256, certificate).as_ref().to_vec(),
        is_own,
        subject: name(subject),
        issuer: name(issuer),
        expires: [0..4, 4..6, 6..8].map(|part| end.get(part).unwrap_or("?")).join("-"),
    }
}

/// The values of an X.500 name, the most specific first.
fn name(name: Option<StructureTag>) -> String {
    let pairs = name.into_iter().flat_map(parts).flat_map(parts);
    let mut values: Vec<String> = pairs.filter_map(|pair| parts(pair).nth(1)).map(text).collect();
    values.reverse();
    if values.is_empty() { "(no name)".to_owned() } else { values.join(", ") }
}

fn parts(tag: StructureTag) -> std::vec::IntoIter<StructureTag> {
    tag.expect_constructed().unwrap_or_default().into_iter()
}

/// Nobody vouches for this text yet, so it must not steer the terminal.
fn text(tag: StructureTag) -> String {
    String::from_utf8_lossy(&tag.expect_primitive().unwrap_or_default()).replace(char::is_control, "")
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
