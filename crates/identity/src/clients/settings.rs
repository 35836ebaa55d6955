use std::collections::BTreeMap;
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::model::NamePattern;
use crate::outgoing::{
    Captcha, CaptchaSettings, IdentityServer, Mailer, OidcSettings, Provider, SafeUrl, SmsSender, SmsSettings,
    SmtpSettings, TinodeServer, TinodeServerSettings,
};
use crate::time::Span;

/// The core's share of the settings under `public`.
#[derive(Debug, Clone, Default)]
pub struct ClientSettings {
    pub server_name: String,
    pub registration: Registration,
    pub reserved_usernames: Vec<NamePattern>,
    pub recaptcha: Option<CaptchaSettings>,
    pub identity_servers: BTreeMap<String, SafeUrl>,
    pub codes: CodeSettings,
    pub smtp: Option<SmtpSettings>,
    pub sms: Option<SmsSettings>,
    pub oidc: Vec<OidcSettings>,
    pub tinode: Option<TinodeServerSettings>,
    /// Where providers send people back to.
    pub oidc_callback: Option<Url>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Registration {
    #[default]
    Closed,
    Verified,
    Open,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CodeSettings {
    /// How long a code stays valid.
    pub lifetime: Span,
    /// How many codes one mail address or phone number can get in a day. It can get half of them in one hour.
    pub per_address: NonZeroU32,
    /// How many codes one IP address may ask for in an hour.
    pub per_caller: NonZeroU32,
}

impl Default for CodeSettings {
    fn default() -> Self {
        Self {
            lifetime: Span::seconds(600),
            per_address: const { NonZeroU32::new(16).unwrap() },
            per_caller: const { NonZeroU32::new(100).unwrap() },
        }
    }
}

/// The services that the settings name. Building them makes no connection.
pub struct Outgoing {
    pub mailer: Option<Mailer>,
    pub texter: Option<SmsSender>,
    pub providers: Vec<Provider>,
    pub tinode: Option<TinodeServer>,
    pub captcha: Option<Captcha>,
    pub identity_servers: Vec<IdentityServer>,
}

impl Outgoing {
    /// An error names the key at fault by its path in the config file.
    pub fn new(settings: &ClientSettings, local_accounts: bool) -> Result<Self, String> {
        if !local_accounts
            && (settings.registration != Registration::Closed
                || settings.oidc.iter().any(|provider| provider.create_accounts))
        {
            return Err("local_accounts: public.registration and create_accounts make local accounts; set it to true"
                .to_owned());
        }
        if settings.registration == Registration::Verified && settings.smtp.is_none() && settings.sms.is_none() {
            return Err("public.registration: \"verified\" needs public.smtp or public.sms to send codes".to_owned());
        }
        let provider = |(index, one): (usize, &OidcSettings)| {
            let callback = settings
                .oidc_callback
                .clone()
                .ok_or("public.base_url: OIDC needs the URL at which browsers reach this listener")?;
            let provider = if settings.oidc[..index].iter().any(|earlier| earlier.name == one.name) {
                Err("name: give each provider a name of its own".to_owned())
            } else {
                Provider::new(one, callback)
            };
            provider.map_err(|complaint| format!("public.oidc[{index}].{complaint}"))
        };
        Ok(Self {
            mailer: settings
                .smtp
                .as_ref()
                .map(Mailer::new)
                .transpose()
                .map_err(|complaint| format!("public.smtp.{complaint}"))?,
            texter: settings
                .sms
                .as_ref()
                .map(SmsSender::new)
                .transpose()
                .map_err(|complaint| format!("public.sms.{complaint}"))?,
            tinode: settings
                .tinode
                .as_ref()
                .map(TinodeServer::new)
                .transpose()
                .map_err(|complaint| format!("public.tinode.{complaint}"))?,
            providers: settings.oidc.iter().enumerate().map(provider).collect::<Result<_, String>>()?,
            captcha: settings
                .recaptcha
                .as_ref()
                .map(Captcha::new)
                .transpose()
                .map_err(|cause| format!("public.recaptcha: {cause}"))?,
            identity_servers: settings
                .identity_servers
                .iter()
                .map(|(name, url)| IdentityServer::new(name, url))
                .collect::<Result<_, _>>()
                .map_err(|cause| format!("public.identity_servers: {cause}"))?,
        })
    }
}
