use std::path::{Path, PathBuf};

use chatauth_identity::directory::{Directories, Directory, Dn, GroupSetting};
use chatauth_identity::outgoing::{SafeUrl, http_client};
use chatauth_identity::passwords::Password;
use serde::{Deserialize, Serialize};
use url::Url;

#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ProviderSettings {
    /// The chat servers and other programs that may sign people in through chatauth. List at least one. Required.
    pub clients: Vec<ClientSettings>,
    /// More groups to report in the `groups` claim. The claim already covers the groups that you name under
    /// `directories` and in the client's `groups`.
    #[serde(deserialize_with = "GroupSetting::list")]
    pub groups: Vec<Dn>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "ProviderClient")]
#[non_exhaustive]
pub struct ClientSettings {
    /// The client id, made of letters, digits and `._-`. Never change it later.
    pub id: String,
    /// The name under which people see this client on their account page. Default: the client id.
    pub name: Option<String>,
    /// The client secret. A client that has none must use PKCE.
    #[serde(skip_serializing)]
    pub secret: Option<Password>,
    /// The URLs to which chatauth may send people after they sign in. The client's request must match one exactly.
    pub redirect_uris: Vec<String>,
    /// The URLs to which chatauth may send people after they sign out. The client's request must match one exactly.
    #[serde(default)]
    pub post_logout_redirect_uris: Vec<String>,
    /// The URL at which chatauth tells the client that a session has ended. Without it, people who have left keep their
    /// sessions in this client.
    pub backchannel_logout_uri: Option<String>,
    /// A file with the CA certificates to trust for `backchannel_logout_uri`. Default: the system's.
    pub ca_file: Option<PathBuf>,
    /// Only members of these groups may sign in to this client. One group is enough. Default: everyone may sign in.
    #[serde(default, deserialize_with = "GroupSetting::list")]
    pub groups: Vec<Dn>,
}

impl ProviderSettings {
    pub fn start_paths_at(&mut self, folder: &Path) {
        for ca_file in self.clients.iter_mut().filter_map(|client| client.ca_file.as_mut()) {
            *ca_file = folder.join(&ca_file);
        }
    }

    /// Whether sync has work to do for the provider.
    pub fn has_back_channel(&self) -> bool {
        self.clients.iter().any(|client| client.backchannel_logout_uri.is_some())
    }

    /// An error names the key at fault by its path in the config file.
    pub fn check(&self, directories: &Directories) -> Result<(), String> {
        if self.clients.is_empty() {
            return Err("provider.clients: list at least one, with its id, secret and redirect_uris".to_owned());
        }
        for (index, client) in self.clients.iter().enumerate() {
            let is_repeated = self.clients[..index].iter().any(|earlier| earlier.id == client.id);
            let checked =
                if is_repeated { Err("id: give each client its own".to_owned()) } else { client.check(directories) };
            checked.map_err(|complaint| format!("provider.clients[{index}].{complaint}"))?;
        }
        check_groups(&self.groups, directories).map_err(|complaint| format!("provider.{complaint}"))
    }

    /// The groups of which this client is told, each by its name alone.
    pub(super) fn claimed_groups(&self, client: &ClientSettings, directories: &Directories) -> Vec<Dn> {
        let configured = directories.iter().flat_map(Directory::named_groups);
        configured.chain(&self.groups).chain(&client.groups).cloned().collect()
    }

    pub(super) fn client(&self, id: &str) -> Option<&ClientSettings> {
        self.clients.iter().find(|client| client.id == id)
    }
}

impl ClientSettings {
    fn check(&self, directories: &Directories) -> Result<(), String> {
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
        if !(1..=100).contains(&self.id.len()) || !self.id.chars().all(is_plain) {
            return Err("id: use 1 to 100 letters, digits and ._-".to_owned());
        } else if self.secret.as_ref().is_some_and(|secret| secret.expose().is_empty()) {
            return Err("secret: it is empty; `openssl rand -hex 32` makes one".to_owned());
        } else if self.redirect_uris.is_empty() {
            return Err("redirect_uris: list the client's callback URL".to_owned());
        }
        for (key, uris) in
            [("redirect_uris", &self.redirect_uris), ("post_logout_redirect_uris", &self.post_logout_redirect_uris)]
        {
            if let Some(bad) = uris.iter().position(|uri| !is_redirect_uri(uri)) {
                return Err(format!(
                    "{key}[{bad}]: write a whole URL as the client sends it, without * or #; http:// is only for loopback"
                ));
            }
        }
        self.back_channel().and_then(|_| check_groups(&self.groups, directories))
    }

    /// Where logouts go, and what sends them. An error starts with the key at fault.
    pub(super) fn back_channel(&self) -> Result<Option<(Url, reqwest::Client)>, String> {
        let Some(uri) = &self.backchannel_logout_uri else { return Ok(None) };
        let url =
            Url::parse(uri).ok().filter(|url| matches!(url.scheme(), "http" | "https") && url.fragment().is_none());
        let url = url.ok_or("backchannel_logout_uri: write a whole http:// or https:// URL, without #")?;
        // Several threads send, and a kept connection would belong to one of them.
        let built = http_client(self.ca_file.as_deref())
            .and_then(|client| client.no_proxy().pool_max_idle_per_host(0).build().map_err(|error| error.to_string()));
        Ok(Some((url, built.map_err(|cause| format!("ca_file: {cause}"))?)))
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.id)
    }
}

/// An app on a phone has a scheme of its own, which holds a dot.
fn is_redirect_uri(uri: &str) -> bool {
    let is_plain = uri.bytes().all(|byte| byte.is_ascii_graphic() && !b"#*\\".contains(&byte));
    is_plain && Url::parse(uri).is_ok_and(|url| SafeUrl::is_safe(&url) || url.scheme().contains('.'))
}

fn check_groups(groups: &[Dn], directories: &Directories) -> Result<(), String> {
    let check = |(index, group)| directories.check_group(group).map_err(|cause| format!("groups[{index}]: {cause}"));
    groups.iter().enumerate().try_for_each(check)
}
