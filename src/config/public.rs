use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::num::NonZeroU32;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use chatauth_endpoints::integrations::HomeserverUrl;
use chatauth_endpoints::public::{Network, PublicSettings};
use chatauth_identity::model::NamePattern;
use chatauth_identity::outgoing::{
    CaptchaSettings, OidcSettings, SafeUrl, SmsSettings, SmtpSettings, TinodeServerSettings,
};
use chatauth_identity::{ClientSettings, CodeSettings, Outgoing, Registration};
use serde::{Deserialize, Serialize};

use super::listen_address::ListenAddress;
use crate::tls::TlsSettings;

#[derive(Debug, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PublicConfig {
    /// The IP address and port of the public listener.
    pub listen: ListenAddress,
    /// Turns on HTTPS for the public listener. Leave it out if a proxy handles TLS. Default: plain HTTP.
    pub tls: Option<TlsSettings>,
    /// The domain in your users' chat addresses, as in `alice@example.org` and `@alice:example.org`. Never change it
    /// later. Required.
    pub server_name: String,
    /// The URL at which browsers reach the public listener. Without it, chatauth cannot put a confirmation link into a
    /// mail. Required with `oidc`.
    pub base_url: Option<SafeUrl>,
    /// The IP addresses or ranges of your reverse proxies. chatauth believes `X-Forwarded-For` only from these.
    pub trusted_proxies: Vec<Network>,
    /// How many requests one IP address may send to each replica in a minute.
    pub requests_per_minute: NonZeroU32,
    /// Who may sign up. `closed` lets nobody, and `open` lets anyone. `verified` lets those who confirm a mail address
    /// or phone number, so it needs `smtp` or `sms`. Both `open` and `verified` need `local_accounts`.
    pub registration: Registration,
    /// Names that only an operator may give out, as regular expressions. An expression must match the whole name.
    pub reserved_usernames: Vec<NamePattern>,
    /// Requires reCAPTCHA for Matrix sign-ups. Default: off.
    pub recaptcha: Option<CaptchaSettings>,
    /// The Matrix identity servers that you trust to verify an address. Each key is the name that clients send, and its
    /// value is the server's URL.
    pub identity_servers: BTreeMap<String, SafeUrl>,
    /// Limits on the one-time codes that chatauth sends by mail or SMS.
    pub codes: CodeSettings,
    /// The mail server through which chatauth sends one-time codes.
    pub smtp: Option<SmtpSettings>,
    /// The webhook through which chatauth sends one-time codes by SMS.
    pub sms: Option<SmsSettings>,
    /// The OpenID Connect providers at which people may sign in.
    pub oidc: Vec<OidcSettings>,
    /// The Tinode server on which chatauth creates the rooms that clients ask for.
    pub tinode: Option<TinodeServerSettings>,
    /// The Matrix homeservers that the integration manager may contact on a private address. Each key is a server name,
    /// and its value is the server's URL.
    pub homeservers: BTreeMap<String, HomeserverUrl>,
}

impl Default for PublicConfig {
    fn default() -> Self {
        Self {
            listen: ListenAddress((Ipv4Addr::LOCALHOST, 8008).into()),
            tls: None,
            server_name: String::new(),
            base_url: None,
            trusted_proxies: Vec::new(),
            requests_per_minute: const { NonZeroU32::new(1200).unwrap() },
            registration: Registration::Closed,
            reserved_usernames: Vec::new(),
            recaptcha: None,
            identity_servers: BTreeMap::new(),
            codes: CodeSettings::default(),
            smtp: None,
            sms: None,
            oidc: Vec::new(),
            tinode: None,
            homeservers: BTreeMap::new(),
        }
    }
}

impl PublicConfig {
    pub fn start_paths_at(&mut self, folder: &Path) {
        self.tls.iter_mut().for_each(|tls| tls.start_paths_at(folder));
        let (smtp, sms) =
            (self.smtp.iter_mut().map(|smtp| &mut smtp.ca_file), self.sms.iter_mut().map(|sms| &mut sms.ca_file));
        let tinode = self.tinode.iter_mut().map(|tinode| &mut tinode.ca_file);
        for ca_file in
            smtp.chain(sms).chain(tinode).chain(self.oidc.iter_mut().map(|provider| &mut provider.ca_file)).flatten()
        {
            *ca_file = folder.join(&ca_file);
        }
    }

    pub fn check(&self, local_accounts: bool) -> Result<()> {
        let name = &self.server_name;
        ensure!(
            (1..=200).contains(&name.len()) && name.chars().all(|c| c.is_ascii_alphanumeric() || "-.:[]".contains(c)),
            "public.server_name: give the domain in your users' addresses, such as \"example.org\""
        );
        self.outgoing(local_accounts).map(drop)
    }

    pub fn outgoing(&self, local_accounts: bool) -> Result<Outgoing> {
        Outgoing::new(&self.client_settings(), local_accounts).map_err(|message| anyhow!(message))
    }

    pub fn server_tls(&self) -> Result<Option<rustls::ServerConfig>> {
        self.tls.as_ref().map(TlsSettings::server_config).transpose().map_err(|error| anyhow!("public.tls.{error:#}"))
    }

    pub fn client_settings(&self) -> ClientSettings {
        ClientSettings {
            server_name: self.server_name.clone(),
            registration: self.registration,
            reserved_usernames: self.reserved_usernames.clone(),
            recaptcha: self.recaptcha.clone(),
            identity_servers: self.identity_servers.clone(),
            codes: self.codes.clone(),
            smtp: self.smtp.clone(),
            sms: self.sms.clone(),
            oidc: self.oidc.clone(),
            tinode: self.tinode.clone(),
            oidc_callback: self.endpoint_settings().url_of("/oidc/callback"),
        }
    }

    pub fn endpoint_settings(&self) -> PublicSettings {
        let mut base_url = self.base_url.as_ref().map(|base| base.url().clone());
        if let Some(base) = &mut base_url {
            base.set_path(&format!("{}/", base.path().trim_end_matches('/')));
        }
        PublicSettings {
            server_name: self.server_name.clone(),
            base_url,
            trusted_proxies: self.trusted_proxies.clone(),
            homeservers: self.homeservers.clone(),
            requests_per_minute: self.requests_per_minute,
        }
    }
}
