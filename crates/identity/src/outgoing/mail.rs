//! Mail over SMTP.

use std::path::PathBuf;
use std::sync::Arc;

use lettre::Message;
use lettre::message::Mailbox;
use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{AsyncSmtpConnection, CertificateStore, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use percent_encoding::percent_decode_str;
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use serde::{Deserialize, Serialize};
use url::Url;

use super::{DEADLINE, letter};
use crate::company::Company;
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
    host: String,
    port: u16,
    encryption: Option<Encryption>,
    credentials: Option<Credentials>,
    own_name: ClientId,
    from: Mailbox,
    company: Arc<Company>,
}

#[derive(Clone)]
struct Encryption {
    uses_start_tls: bool,
    parameters: TlsParameters,
    /// lettre cannot be given the check that every `ca_file` has, so we make it after the handshake.
    private_trust: Option<Arc<dyn ServerCertVerifier>>,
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
        let trust = |uses_start_tls| {
            Encryption::new(host, settings, uses_start_tls).map(Some).map_err(|cause| format!("ca_file: {cause}"))
        };
        let (encryption, usual_port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (trust(false)?, 465),
            ("smtp", Some("tls=none")) => (None, 25),
            ("smtp", None) if tls::is_loopback(host) && settings.ca_file.is_none() => (None, 25),
            ("smtp", None | Some("tls=required")) => (trust(true)?, 587),
            _ => return Err(form.to_owned()),
        };
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let credentials = url.password().map(|password| Credentials::new(decoded(url.username()), decoded(password)));
        let from: Mailbox =
            settings.from.parse().map_err(|_| "from: write a mail address such as \"chat@example.org\"")?;
        Ok(Self {
            host: host.to_owned(),
            port: url.port().unwrap_or(usual_port),
            encryption,
            credentials,
            own_name: full_name(ClientId::default(), from.email.domain()),
            from,
            company: Arc::default(),
        })
    }

    pub(crate) fn signing_as(self, company: &Arc<Company>) -> Self {
        Self { company: Arc::clone(company), ..self }
    }

    pub async fn send(&self, to: &str, subject: &str, text: &str) -> Result<(), Unavailable> {
        self.call(Some(letter::compose(&self.company, &self.from, to, subject, text)?)).await
    }

    /// Connects, encrypts and logs in, and sends nothing.
    pub async fn check(&self) -> Result<(), Unavailable> {
        self.call(None).await
    }

    async fn call(&self, message: Option<Message>) -> Result<(), Unavailable> {
        let work = async {
            let mut connection = self.connect().await?;
            if let Some(credentials) = &self.credentials {
                connection.auth(DEFAULT_MECHANISMS, credentials).await.map_err(|error| outage(&error))?;
            }
            if let Some(message) = message {
                connection.send(message.envelope(), &message.formatted()).await.map_err(|error| outage(&error))?;
            }
            connection.abort().await;
            Ok(())
        };
        tokio::time::timeout(DEADLINE, Box::pin(work)).await.map_err(|_| Unavailable::new("SMTP: no answer in time"))?
    }

    async fn connect(&self) -> Result<AsyncSmtpConnection, Unavailable> {
        let at_once = self.encryption.as_ref().filter(|it| !it.uses_start_tls).map(|it| it.parameters.clone());
        let opened = AsyncSmtpConnection::connect_tokio1((&*self.host, self.port), None, &self.own_name, at_once, None);
        let mut connection = opened.await.map_err(|error| outage(&error))?;
        let Some(Encryption { uses_start_tls, parameters, private_trust }) = &self.encryption else {
            return Ok(connection);
        };
        if *uses_start_tls {
            connection.starttls(parameters.clone(), &self.own_name).await.map_err(|error| outage(&error))?;
        }
        if let Some(trust) = private_trust {
            let chain = connection.certificate_chain().map_err(|error| outage(&error))?;
            let chain: Vec<CertificateDer<'_>> = chain.into_iter().map(Into::into).collect();
            let (leaf, rest) = chain.split_first().ok_or_else(|| Unavailable::new("SMTP: no certificate"))?;
            let name = ServerName::try_from(&*self.host).map_err(Unavailable::new)?;
            (trust.verify_server_cert(leaf, rest, &name, &[], UnixTime::now()))
                .map_err(|error| Unavailable::new(format_args!("SMTP: {error}")))?;
        }
        Ok(connection)
    }
}

impl Encryption {
    fn new(host: &str, settings: &SmtpSettings, uses_start_tls: bool) -> Result<Self, String> {
        let private_trust = settings.ca_file.as_deref().map(tls::trusting_file).transpose()?;
        let mut parameters = TlsParameters::builder(host.to_owned());
        if private_trust.is_some() {
            // The server must still prove that it has the certificate's key.
            parameters = parameters.certificate_store(CertificateStore::None).dangerous_accept_invalid_certs(true);
        }
        Ok(Self { uses_start_tls, parameters: parameters.build_rustls().map_err(|it| it.to_string())?, private_trust })
    }
}

/// Strict relays refuse a greeting with a name that has no dot.
fn full_name(machine: ClientId, senders_domain: &str) -> ClientId {
    match machine {
        ClientId::Domain(name) if !name.contains('.') => ClientId::Domain(format!("{name}.{senders_domain}")),
        full => full,
    }
}

/// A server's own words may quote the message, and so its code.
fn outage(error: &Error) -> Unavailable {
    Unavailable::new(
        error.status().map_or_else(|| format!("SMTP: {error}"), |status| format!("SMTP: the server answered {status}")),
    )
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
