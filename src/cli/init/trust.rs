//! Settles whether to trust a certificate that this machine does not know.

use anyhow::{Context, Result, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_identity::directory::discovery::OfferedCertificate;
use data_encoding::HEXLOWER_PERMISSIVE;
use rustls::pki_types::CertificateDer;

use super::dialog::{confirm, is_interactive, say};

/// Takes a fingerprint as OpenSSL, browsers and Windows show it.
pub fn parse_fingerprint(text: &str) -> Result<Vec<u8>> {
    let value = text.rsplit('=').next().unwrap_or(text).trim().to_lowercase();
    let digits = value.trim_start_matches("sha256").replace([':', ' '], "");
    HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).ok().filter(|bytes| bytes.len() == 32).context(
        "--fingerprint takes a SHA-256 fingerprint of 64 hex digits; `openssl x509 -noout -fingerprint -sha256 -in \
         FILE` prints it",
    )
}

/// The certificate that has the `named` fingerprint, or else the one that the operator accepts.
pub async fn choose<'a>(offered: &'a [OfferedCertificate], named: Option<&[u8]>) -> Result<&'a OfferedCertificate> {
    let all = || offered.iter().map(describe).collect::<Vec<_>>().join("\n");
    if let Some(named) = named {
        return offered.iter().find(|certificate| certificate.fingerprint == named).with_context(|| {
            format!(
                "no certificate of this server has that fingerprint. It sends:\n\n{}\nIf yours is that of a CA which \
                 the server does not send, give the CA's certificate with --ca-file",
                all()
            )
        });
    }
    if !is_interactive() {
        bail!(
            "the server's certificate is not trusted, so it was sent no password. It sends:\n\n{}\nGive your CA's \
             certificate with --ca-file. Or check a fingerprint with the server's administrator, and give it with \
             --fingerprint",
            all()
        );
    }
    say(
        "\nThis machine does not trust the server's certificate. Check the fingerprint with the server's administrator.",
    );
    for certificate in offered {
        say(&format!("\n{}", describe(certificate)));
        if confirm("Trust this certificate?").await? {
            return Ok(certificate);
        }
    }
    bail!("the server is not trusted, so it was sent no password. If you have its CA's certificate, use --ca-file")
}

fn describe(certificate: &OfferedCertificate) -> String {
    let OfferedCertificate { subject, issuer, expires, .. } = certificate;
    let title = if certificate.is_own { "The server's own certificate" } else { "The certificate of the server's CA" };
    let pairs: Vec<String> = certificate.fingerprint.iter().map(|byte| format!("{byte:02X}")).collect();
    format!(
        "{title}\n  Issued to    {subject}\n  Issued by    {issuer}\n  Valid until  {expires}\n  SHA-256      {}\n",
        pairs.join(":")
    )
}

pub fn pem(certificates: &[CertificateDer<'_>]) -> String {
    let mut lines = Vec::new();
    for certificate in certificates {
        lines.push("-----BEGIN CERTIFICATE-----".to_owned());
        lines.extend(certificate.chunks(48).map(|bytes| STANDARD.encode(bytes)));
        lines.push("-----END CERTIFICATE-----".to_owned());
    }
    lines.join("\n") + "\n"
}
