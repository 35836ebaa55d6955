use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use chatauth_console::ConsoleSettings;
use chatauth_endpoints::public::Network;
use chatauth_identity::directory::{Directories, Dn, GroupSet};
use chatauth_identity::outgoing::{Mailer, SafeUrl, SmtpSettings};
use chatauth_identity::time::Span;
use chatauth_identity::web::WebSettings;
use reqwest::Url;
use serde::{Deserialize, Serialize};

use super::listen_address::ListenAddress;
use crate::tls::TlsSettings;

#[derive(Debug, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ConsoleConfig {
    /// The address of the console's listener, for browsers.
    pub listen: ListenAddress,
    /// Its certificate. Default: plain HTTP, for use on loopback or behind a proxy.
    pub tls: Option<TlsSettings>,
    /// The URL at which browsers reach the console, without a path. Default: that of `listen`, which must then be on loopback.
    pub base_url: Option<SafeUrl>,
    /// The directory groups whose members are admins.
    pub admin_groups: Vec<Dn>,
    /// The proxies whose `X-Forwarded-For` is believed: addresses or ranges.
    pub trusted_proxies: Vec<Network>,
    /// The most requests that one client address may make to one replica in a minute.
    pub requests_per_minute: NonZeroU32,
    /// A session ends after this long without a request.
    pub idle_timeout: Span,
    /// A session ends this long after its sign-in, however active it is.
    pub session_lifetime: Span,
    /// A sensitive change asks for a new sign-in if the last one is older than this.
    pub confirm_after: Span,
    /// How links that reset a password are mailed. Default: as in `public.smtp`.
    pub smtp: Option<SmtpSettings>,
    /// How many events the audit page keeps of each kind: admins' changes, people's own, sync's actions and refusals.
    pub audit_entries: NonZeroU32,
}

impl Default for ConsoleConfig {
    fn default() -> Self {
        let web = WebSettings::default();
        Self {
            listen: ListenAddress((Ipv4Addr::LOCALHOST, 5080).into()),
            tls: None,
            base_url: None,
            admin_groups: Vec::new(),
            trusted_proxies: Vec::new(),
            requests_per_minute: const { NonZeroU32::new(1200).unwrap() },
            idle_timeout: Span(web.idle_timeout),
            session_lifetime: Span(web.session_lifetime),
            confirm_after: Span(web.confirm_after),
            smtp: None,
            audit_entries: web.audit_entries,
        }
    }
}

impl ConsoleConfig {
    pub fn start_paths_at(&mut self, folder: &Path) {
        self.tls.iter_mut().for_each(|tls| tls.start_paths_at(folder));
        if let Some(ca_file) = self.smtp.as_mut().and_then(|smtp| smtp.ca_file.as_mut()) {
            *ca_file = folder.join(&ca_file);
        }
    }

    pub fn check(&self, directories: &Directories) -> Result<()> {
        ensure!(
            self.base_url.is_some() || self.listen.is_loopback(),
            "console.base_url: beyond loopback, give the URL that browsers use, such as \"https://auth.example.org\""
        );
        let url = self.url(self.listen.0)?;
        ensure!(
            url.as_str() == format!("{}/", url.origin().ascii_serialization()),
            "console.base_url: write only a scheme, a host and a port; the console cannot live under a path"
        );
        GroupSet::new(directories, &self.admin_groups).map_err(|message| anyhow!("console.admin_groups: {message}"))?;
        self.smtp.as_ref().map(Mailer::new).transpose().map(drop).map_err(|message| anyhow!("console.smtp.{message}"))
    }

    pub fn server_tls(&self) -> Result<Option<rustls::ServerConfig>> {
        self.tls.as_ref().map(TlsSettings::server_config).transpose().map_err(|error| anyhow!("console.tls.{error:#}"))
    }

    /// The URL of the listener itself, once it has got `address`.
    pub fn listener_url(&self, address: SocketAddr) -> String {
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }

    /// Where browsers reach a console that listens on `address`.
    pub fn url(&self, address: SocketAddr) -> Result<Url> {
        Ok(self.base_url.as_ref().map_or_else(|| self.listener_url(address).parse(), |base| Ok(base.url().clone()))?)
    }

    pub fn page_settings(&self, address: SocketAddr) -> Result<ConsoleSettings> {
        let mut settings = ConsoleSettings::new(self.url(address)?);
        settings.trusted_proxies.clone_from(&self.trusted_proxies);
        settings.requests_per_minute = self.requests_per_minute;
        Ok(settings)
    }

    pub fn web_settings(&self, public_smtp: Option<&SmtpSettings>) -> WebSettings {
        let mut settings = WebSettings::default();
        settings.admin_groups.clone_from(&self.admin_groups);
        settings.idle_timeout = self.idle_timeout.0;
        settings.session_lifetime = self.session_lifetime.0;
        settings.confirm_after = self.confirm_after.0;
        settings.audit_entries = self.audit_entries;
        settings.smtp = self.smtp.as_ref().or(public_smtp).cloned();
        settings
    }
}
