//! One directory's settings, as the config file gives them.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use chatauth_model::passwords::Password;
use chatauth_model::time::Span;
use chatauth_model::tls;
use rustls::sign::CertifiedKey;
use rustls::{Error, InconsistentKeys};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;
use url::Url;

use super::display_name;
use super::dn::{Dn, is_attribute};
use super::own_groups::GroupSetting;

/// Where a login goes in a filter or a DN template.
pub(super) const LOGIN: &str = "{login}";
/// As long as a push prompt waits for its user.
const LONGEST_TIMEOUT: Duration = Duration::from_mins(1);

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, remote = "Self", rename = "DirectorySettings")]
#[expect(clippy::struct_excessive_bools, reason = "each is a switch in the config file")]
pub struct DirectorySettings {
    /// Your name for this directory. It appears in logs, metrics and commands. If you have several directories, each
    /// needs a different name.
    pub name: String,
    /// Follows from `preset_name` when the settings are read.
    #[serde(skip)]
    pub preset: Preset,
    /// The kind of server. It chooses the default filters and attributes.
    #[serde(rename = "preset")]
    pub preset_name: PresetName,
    /// The directory's servers, as `ldaps://host` or `ldap://host`. Put the preferred one first. Required.
    pub urls: Vec<ServerUrl>,
    /// Encrypts `ldap://` connections with StartTLS.
    pub start_tls: bool,
    /// A PEM or DER file with the certificates to trust for these servers. Default: the system's.
    pub ca_file: Option<PathBuf>,
    /// A PEM file with chatauth's client certificate, followed by its chain. Set it if the server asks for one. It
    /// works only over TLS. Required with `client_key_file`.
    pub client_cert_file: Option<PathBuf>,
    /// A PEM file with the client certificate's private key. The key must not be encrypted. Required with
    /// `client_cert_file`.
    pub client_key_file: Option<PathBuf>,
    /// Allows `ldap://` without StartTLS to a server that is not on loopback. Anyone who can watch the network can then
    /// read passwords.
    pub insecure_clear_text: bool,
    /// The service account with which chatauth searches for users. Required with `bind_password` or
    /// `allow_password_change`. Default: an anonymous search.
    pub bind_dn: Option<String>,
    /// The service account's password. Required with `bind_dn`.
    #[serde(skip_serializing)]
    pub bind_password: Option<Password>,
    /// The DN under which chatauth searches for users. On Active Directory's global catalog, `""` means the whole
    /// forest. Required.
    #[serde(deserialize_with = "dn_or_root")]
    pub base_dn: Option<Dn>,
    /// Makes chatauth bind straight to this DN instead of searching for the user. Write `{login}` where the login goes.
    /// On Active Directory, `{login}@DOMAIN` and `DOMAIN\{login}` also work. You cannot combine it with `bind_dn`,
    /// `allow_tokens`, `allow_password_change`, a second directory, `local_accounts`, `public`, `sync`, `provider`,
    /// `console.admin_groups` or `second_factor.required_groups`.
    pub user_dn_template: Option<String>,
    /// The LDAP filter that selects users. If it contains `{login}`, chatauth finds a login's entry by this filter
    /// alone. Default: the preset's.
    pub user_filter: Option<String>,
    /// More domains that people may type in `user@domain` or `DOMAIN\user`. The domain in `base_dn` works without this.
    pub domains: Vec<String>,
    pub attributes: Attributes,
    /// This directory's users must be in at least one of these groups to log in. Give each group's DN, or the name of
    /// one of chatauth's own. Default: every user may log in.
    #[serde(deserialize_with = "GroupSetting::list")]
    pub required_groups: Vec<Dn>,
    /// Members of any of these groups are root users in Tinode.
    #[serde(deserialize_with = "GroupSetting::list")]
    pub root_groups: Vec<Dn>,
    /// Members of these groups get a Tinode tag, `group:<name>`, for each one that they are in.
    #[serde(deserialize_with = "GroupSetting::list")]
    pub tag_groups: Vec<Dn>,
    /// The DN under which chatauth searches for nested groups. Default: the part that `base_dn` and the listed groups'
    /// DNs share.
    pub group_base_dn: Option<Dn>,
    /// The LDAP filter that selects groups. Default: the preset's.
    pub group_filter: Option<String>,
    /// Lets people change their directory password in the console. It also lets Tinode, Matrix clients and
    /// `account passwd` set that password through the service account.
    pub allow_password_change: bool,
    /// Lets Tinode delete the chat user of someone in this directory (its `del` request). The directory entry stays.
    pub allow_delete: bool,
    /// Lets Tinode ask for login tokens for this directory's users (its `gen` request).
    pub allow_tokens: bool,
    /// How long one login may take, including attempts at other servers. The maximum is 60 seconds.
    pub timeout: Span,
    /// How many operations chatauth runs on this directory at once. It keeps up to this many connections for searches,
    /// and as many for binds.
    pub pool_size: NonZeroUsize,
}

impl Default for DirectorySettings {
    fn default() -> Self {
        Self {
            name: "ldap".to_owned(),
            preset: Preset::Openldap,
            preset_name: PresetName::Openldap,
            urls: Vec::new(),
            start_tls: false,
            ca_file: None,
            client_cert_file: None,
            client_key_file: None,
            insecure_clear_text: false,
            bind_dn: None,
            bind_password: None,
            base_dn: None,
            user_dn_template: None,
            user_filter: None,
            domains: Vec::new(),
            attributes: Attributes::default(),
            required_groups: Vec::new(),
            root_groups: Vec::new(),
            tag_groups: Vec::new(),
            group_base_dn: None,
            group_filter: None,
            allow_password_change: false,
            allow_delete: false,
            allow_tokens: false,
            timeout: Span::seconds(5),
            pool_size: const { NonZeroUsize::new(16).unwrap() },
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Preset {
    Openldap,
    ActiveDirectory,
    Freeipa,
}

// What the config file calls a preset. To `Preset`, which cannot grow, 389 Directory Server is OpenLDAP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PresetName {
    Openldap,
    ActiveDirectory,
    Freeipa,
    #[serde(rename = "389ds")]
    Ds389,
}

impl PresetName {
    pub(super) fn family(self) -> Preset {
        match self {
            Self::Openldap | Self::Ds389 => Preset::Openldap,
            Self::ActiveDirectory => Preset::ActiveDirectory,
            Self::Freeipa => Preset::Freeipa,
        }
    }
}

impl<'de> Deserialize<'de> for DirectorySettings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let settings = Self::deserialize(deserializer)?;
        Ok(Self { preset: settings.preset_name.family(), ..settings })
    }
}

impl Serialize for DirectorySettings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(&Self { preset_name: self.server(), ..self.clone() }, serializer)
    }
}

fn dn_or_root<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Dn>, D::Error> {
    let parse = |text: String| if text.is_empty() { Ok(Dn::root()) } else { Dn::try_from(text) };
    Option::<String>::deserialize(deserializer)?.map(parse).transpose().map_err(de::Error::custom)
}

fn one_or_list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    match Value::deserialize(deserializer)? {
        // An environment variable spells a list as JSON.
        Value::String(one) if serde_json::from_str::<Vec<String>>(&one).is_err() => Ok(Some(vec![one])),
        list => serde_json::from_value(list).map_err(de::Error::custom),
    }
}

/// The LDAP attributes that chatauth reads. Set only those that differ from your preset's.
#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Attributes {
    /// The attribute with an entry's permanent id. If you change this setting, every user gets a new account.
    pub id: Option<String>,
    /// The attribute with the user's login.
    pub login: Option<String>,
    /// Attributes with addresses that people may type instead of their login. chatauth tries them when the typed name
    /// contains `@`.
    pub aliases: Option<Vec<String>>,
    /// Attributes for the display name. chatauth uses the first that has a value. An item may also be a template, such
    /// as `"{givenName} {sn}"`.
    #[serde(deserialize_with = "one_or_list")]
    #[schemars(extend("type" = ["array", "string", "null"]))]
    pub name: Option<Vec<String>>,
    /// Attributes for the mail address. chatauth uses the first that has a value.
    pub mail: Option<Vec<String>>,
    /// Attributes for the phone number. chatauth uses the first that has a value.
    pub phone: Option<Vec<String>>,
    /// Attributes for the photo. chatauth uses the first that has a value. An empty list turns photos off.
    pub photo: Option<Vec<String>>,
    /// The attributes in which a group lists its members by DN.
    pub member: Option<Vec<String>>,
    /// The attributes in which a group lists its members by login.
    pub member_login: Option<Vec<String>>,
    /// The attributes in which an entry lists the DNs of its groups.
    pub member_of: Option<Vec<String>>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(with = "String")]
pub struct ServerUrl(pub(super) Url);

impl ServerUrl {
    pub(super) fn host(&self) -> &str {
        self.0.host_str().unwrap_or_default()
    }

    pub(super) fn port(&self) -> u16 {
        self.0.port().unwrap_or(if self.is_ldaps() { 636 } else { 389 })
    }

    pub(super) fn is_ldaps(&self) -> bool {
        self.0.scheme() == "ldaps"
    }
}

impl TryFrom<String> for ServerUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "ldap" | "ldaps")
                && url.host_str().is_some_and(|host| !host.is_empty())
                && matches!(url.path(), "" | "/")
                && (url.username(), url.password(), url.query()) == ("", None, None)
        };
        Url::parse(&text)
            .ok()
            .filter(is_plain)
            .map(Self)
            .ok_or("write a scheme and a host and nothing more, such as \"ldaps://dc1.example.org\"")
    }
}

impl From<ServerUrl> for String {
    fn from(url: ServerUrl) -> Self {
        url.0.into()
    }
}

impl DirectorySettings {
    /// The preset that applies, also to settings that a program has made with `preset` alone.
    pub(super) fn server(&self) -> PresetName {
        match (self.preset, self.preset_name) {
            (Preset::Openldap, PresetName::Ds389) => PresetName::Ds389,
            (Preset::Openldap, _) => PresetName::Openldap,
            (Preset::ActiveDirectory, _) => PresetName::ActiveDirectory,
            (Preset::Freeipa, _) => PresetName::Freeipa,
        }
    }

    /// The domain, if `user_dn_template` is a Windows logon name and not a DN.
    pub(super) fn logon_domain(&self) -> Option<&str> {
        let template = self.user_dn_template.as_deref().filter(|_| self.preset == Preset::ActiveDirectory)?;
        let domain = template.strip_prefix("{login}@").or_else(|| template.strip_suffix("\\{login}"))?;
        (!domain.is_empty() && !domain.contains(['=', '@', '\\', '{'])).then_some(domain)
    }

    /// An error starts with the key at fault.
    pub(super) fn client_certificate(&self) -> Result<Option<CertifiedKey>, String> {
        let (certificate, key) = match (&self.client_cert_file, &self.client_key_file) {
            (None, None) => return Ok(None),
            (Some(certificate), Some(key)) => (certificate, key),
            (Some(_), None) => return Err("client_key_file: name the file with the certificate's key".to_owned()),
            (None, Some(_)) => return Err("client_cert_file: name the file with the key's certificate".to_owned()),
        };
        let chain = tls::read_certificates(certificate).map_err(|cause| format!("client_cert_file: {cause}"))?;
        let read = tls::read_key(key).map_err(|cause| format!("client_key_file: {cause}"))?;
        let signer = tls::provider().key_provider.load_private_key(read).map_err(|_| {
            format!(
                "client_key_file: the key in {} must be RSA of 2048 bits or more, P-256, P-384 or Ed25519",
                key.display()
            )
        })?;
        let pair = CertifiedKey::new(chain, signer);
        // Any other complaint is for the server to make: it may well take a certificate of X.509 version 1.
        if pair.keys_match() == Err(Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) {
            return Err(format!(
                "client_key_file: {} is not the key of the certificate in client_cert_file",
                key.display()
            ));
        }
        Ok(Some(pair))
    }

    /// The key at fault, a colon and the fix.
    pub fn check(&self) -> Result<(), String> {
        let require = |holds: bool, complaint: &str| if holds { Ok(()) } else { Err(complaint.to_owned()) };
        let is_word = (1..=32).contains(&self.name.len())
            && self.name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        require(is_word && self.name != "local", "name: use 1 to 32 ASCII letters, digits or -_. and not \"local\"")?;
        require(!self.urls.is_empty(), "urls: list at least one server, such as [\"ldaps://dc1.example.org\"]")?;
        require(
            self.start_tls
                || self.insecure_clear_text
                || self.urls.iter().all(|url| url.is_ldaps() || tls::is_loopback(url.host())),
            "urls: ldap:// would send passwords in clear text; use ldaps://, or set start_tls, or if you must, insecure_clear_text",
        )?;
        // ldap3 would check the certificate against the address with its brackets.
        require(
            !self.urls.iter().any(|url| url.host().starts_with('[') && (url.is_ldaps() || self.start_tls)),
            "urls: TLS to an IPv6 address is not supported; use the server's host name",
        )?;
        require(
            self.base_dn.as_ref().is_some_and(|base| !base.is_root() || self.preset == Preset::ActiveDirectory),
            "base_dn: name the subtree that holds the users, such as \"dc=example,dc=org\"",
        )?;
        // With an empty password, many servers take a bind for an anonymous one and say yes.
        let has_password = self.bind_password.as_ref().is_some_and(|password| !password.expose().is_empty());
        require(
            self.bind_dn.is_none() || has_password,
            "bind_password: give the password of bind_dn, or bind_password_file",
        )?;
        require(
            self.bind_dn.as_ref().is_some_and(|dn| !dn.is_empty()) || !has_password,
            "bind_dn: name the account that bind_password belongs to",
        )?;
        require(
            self.bind_dn.is_some() || !self.allow_password_change,
            "allow_password_change: this needs a bind_dn that may set passwords",
        )?;
        require(
            self.timeout.0 <= LONGEST_TIMEOUT,
            "timeout: use at most \"60s\", so that the caller gets an answer in time",
        )?;
        require(self.pool_size.get() <= 1024, "pool_size: use at most 1024")?;
        if let Some(template) = &self.user_dn_template {
            require(
                template.contains(LOGIN) && (Dn::parse(template).is_some() || self.logon_domain().is_some()),
                "user_dn_template: write a DN with {login} in it, such as \"uid={login},ou=people,dc=example,dc=org\"; \
                 with the preset active_directory, \"{login}@corp.example.org\" will also do",
            )?;
            require(
                self.bind_dn.is_none(),
                "user_dn_template: with a bind_dn users are searched for; remove one of the two",
            )?;
            require(
                !self.allow_tokens,
                "allow_tokens: a token's user cannot be checked again without a search; use bind_dn",
            )?;
        }
        for (key, filter) in [("user_filter", &self.user_filter), ("group_filter", &self.group_filter)] {
            let parses = |filter: &String| filter.starts_with('(') && ldap3::parse_filter(filter).is_ok();
            require(
                filter.as_ref().is_none_or(parses),
                &format!("{key}: write an LDAP filter in parentheses, such as \"(objectClass=person)\""),
            )?;
        }
        self.attributes.check()?;
        require(
            self.client_certificate()?.is_none() || self.start_tls || self.urls.iter().any(ServerUrl::is_ldaps),
            "client_cert_file: a certificate is shown only over TLS; use ldaps:// in urls, or set start_tls",
        )?;
        self.ca_file
            .as_deref()
            .map(|path| tls::client_config(Some(path)))
            .transpose()
            .map(drop)
            .map_err(|cause| format!("ca_file: {cause}"))
    }
}

impl Attributes {
    fn check(&self) -> Result<(), String> {
        let lists =
            [&self.aliases, &self.mail, &self.phone, &self.photo, &self.member, &self.member_login, &self.member_of];
        let names = lists.into_iter().flatten().flatten().chain(&self.id).chain(&self.login).map(String::as_str);
        names
            .chain(self.name.iter().flatten().flat_map(|item| display_name::attributes(item)))
            .find(|name| !is_attribute(name))
            .map_or(Ok(()), |name| Err(format!("attributes: {name:?} is not an attribute's name")))
    }
}
