use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use chatauth_console::ConsoleSettings;
use chatauth_endpoints::public::Network;
use chatauth_identity::directory::{Directories, Dn, GroupSetting};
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
    /// The IP address and port of the console.
    pub listen: ListenAddress,
    /// Turns on HTTPS for the console. Leave it out on loopback, or if a proxy handles TLS. Default: plain HTTP.
    pub tls: Option<TlsSettings>,
    /// The URL at which browsers reach the console. If it has a path, such as `/auth`, the pages are served under
    /// it. Required unless `listen` is a loopback address. Default: the address in `listen`.
    pub base_url: Option<SafeUrl>,
    /// Members of these groups are the console's admins. Give each group's DN, or the name of one of chatauth's own.
    #[serde(deserialize_with = "GroupSetting::list")]
    pub admin_groups: Vec<Dn>,
    /// Members of these groups are the help desk. They can find people, check logins, unlock, suspend, sign out, and
    /// remove a second factor, but not for an admin or a root user.
    #[serde(deserialize_with = "GroupSetting::list")]
    pub help_desk_groups: Vec<Dn>,
    /// The IP addresses or ranges of your reverse proxies. chatauth believes `X-Forwarded-For` only from these.
    pub trusted_proxies: Vec<Network>,
    /// How many requests one IP address may send to each replica in a minute.
    pub requests_per_minute: NonZeroU32,
    /// A session ends after this long without a request.
    pub idle_timeout: Span,
    /// A session ends this long after the person signed in, even if it is in use.
    pub session_lifetime: Span,
    /// Before a sensitive change, people must sign in again if they last did so longer ago than this.
    pub confirm_after: Span,
    /// The mail server through which chatauth sends links to reset a password. Default: `public.smtp`.
    pub smtp: Option<SmtpSettings>,
    /// How many events of each kind the audit page keeps. The four kinds are changes by admins, people's own changes,
    /// sync's actions, and refusals.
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
            help_desk_groups: Vec::new(),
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
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-".contains(c);
        ensure!(
            url.as_str() == format!("{}{}", url.origin().ascii_serialization(), url.path())
                && url.path().chars().all(is_plain)
                && !url.path().contains("//"),
            "console.base_url: write a scheme, a host, a port, and at most a path of letters, digits and ._-"
        );
        for (key, groups) in [("admin_groups", &self.admin_groups), ("help_desk_groups", &self.help_desk_groups)] {
            directories.check_groups(groups).map_err(|message| anyhow!("console.{key}: {message}"))?;
        }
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
        settings.help_desk_groups.clone_from(&self.help_desk_groups);
        settings.idle_timeout = self.idle_timeout.0;
        settings.session_lifetime = self.session_lifetime.0;
        settings.confirm_after = self.confirm_after.0;
        settings.audit_entries = self.audit_entries;
        settings.smtp = self.smtp.as_ref().or(public_smtp).cloned();
        settings
    }
}
