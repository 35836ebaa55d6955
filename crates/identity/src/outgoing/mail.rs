//! Mail over SMTP.

use std::path::PathBuf;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use url::Url;

use super::DEADLINE;
use crate::passwords::Password;
use crate::{Unavailable, tls};

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SmtpSettings {
    /// The mail server: `smtps://user:password@host` for TLS, or `smtp://…` for STARTTLS. Add `?tls=none` to `smtp://…`
    /// to send without encryption. On loopback, `smtp://` is encrypted only if you add `?tls=required` or set
    /// `ca_file`. Percent-encode any of `/ ? # %` in the password.
    #[serde(skip_serializing)]
    pub url: Password,
    /// The sender, such as `chat@example.org` or `Chat <chat@example.org>`.
    pub from: String,
    /// A file with the CA certificates to trust for the mail server. Default: the system's.
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

impl Mailer {
    /// An error starts with the key at fault.
    pub fn new(settings: &SmtpSettings) -> Result<Self, String> {
        let form = "url: write smtp://user:password@host:port or smtps://…, optionally with ?tls=required or \
                    ?tls=none, and percent-encode any of / ? # % in the password";
        let url = Url::parse(settings.url.expose()).map_err(|_| form)?;
        // Cut at a bare / or #, the user and a part of the password would be taken for the host and its port.
        let is_cut = !matches!(url.path(), "" | "/") || url.fragment().is_some();
        if is_cut || url.username().is_empty() != url.password().is_none() {
            return Err(form.to_owned());
        }
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or(form)?.trim_matches(['[', ']']);
        let trust = || trust(host, settings).map_err(|cause| format!("ca_file: {cause}"));
        let (encryption, usual_port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Tls::Wrapper(trust()?), 465),
            ("smtp", Some("tls=none")) => (Tls::None, 25),
            ("smtp", None) if tls::is_loopback(host) && settings.ca_file.is_none() => (Tls::None, 25),
            ("smtp", None | Some("tls=required")) => (Tls::Required(trust()?), 587),
            _ => return Err(form.to_owned()),
        };
        let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .port(url.port().unwrap_or(usual_port))
            .tls(encryption);
        if let Some(password) = url.password() {
            let [user, password] =
                [url.username(), password].map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned());
            transport = transport.credentials(Credentials::new(user, password));
        }
        let from = settings.from.parse().map_err(|_| "from: write a mail address such as \"chat@example.org\"")?;
        Ok(Self { transport: transport.build(), from })
    }

    pub async fn send(&self, to: &str, subject: &str, text: &str) -> Result<(), Unavailable> {
        let id = format!("<{}@{}>", uuid::Uuid::new_v4(), self.from.email.domain());
        let message =
            Message::builder().from(self.from.clone()).to(Mailbox::new(None, to.parse().map_err(Unavailable::new)?));
        let message =
            message.message_id(Some(id)).subject(subject).header(ContentType::TEXT_PLAIN).body(text.to_owned());
        call(self.transport.send(message.map_err(Unavailable::new)?)).await.map(drop)
    }

    /// Connects, encrypts and logs in, and sends nothing.
    pub async fn check(&self) -> Result<(), Unavailable> {
        call(self.transport.test_connection())
            .await?
            .then_some(())
            .ok_or_else(|| Unavailable::new("SMTP: the server hung up"))
    }
}

fn trust(host: &str, settings: &SmtpSettings) -> Result<TlsParameters, String> {
    let mut trust = TlsParameters::builder(host.to_owned());
    if let Some(path) = &settings.ca_file {
        trust = trust.certificate_store(CertificateStore::None);
        for certificate in tls::read_certificates(path)? {
            trust = trust
                .add_root_certificate(Certificate::from_der(certificate.to_vec()).map_err(|error| error.to_string())?);
        }
    }
    trust.build_rustls().map_err(|error| error.to_string())
}

async fn call<T>(work: impl Future<Output = Result<T, lettre::transport::smtp::Error>>) -> Result<T, Unavailable> {
    match tokio::time::timeout(DEADLINE, Box::pin(work)).await {
        Ok(Ok(done)) => Ok(done),
        // A server's own words may quote the message, and so its code.
        Ok(Err(error)) => Err(Unavailable::new(
            error
                .status()
                .map_or_else(|| format!("SMTP: {error}"), |status| format!("SMTP: the server answered {status}")),
        )),
        Err(_) => Err(Unavailable::new("SMTP: no answer in time")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_that_would_lose_its_login_or_name_another_host_is_refused() {
        for (url, is_good) in [
            ("smtp://chat:25%23x@127.0.0.1:2525/", true),
            ("smtp://chat@example.org:p@ss@127.0.0.1", true),
            ("smtp://127.0.0.1", true),
            ("smtp://chat:25#x@127.0.0.1", false),
            ("smtp://chat:25/x@127.0.0.1", false),
            ("smtp://chat:25?x@127.0.0.1", false),
            ("smtp://chat@127.0.0.1", false),
            ("smtp://:password@127.0.0.1", false),
        ] {
            let settings = SmtpSettings { url: Password::new(url), from: "chat@example.org".to_owned(), ca_file: None };
            let complaint = Mailer::new(&settings).err();
            assert_eq!(complaint.is_none(), is_good, "{url}");
            assert!(complaint.is_none_or(|complaint| complaint.starts_with("url: ")), "{url}");
        }
    }
}
