//! Synapse, through its admin API. A locked user's tokens stop, and work again once the lock is lifted.

mod api;
mod profile;
mod rooms;
mod sessions;

use std::collections::HashMap;
use std::path::PathBuf;

use async_trait::async_trait;
use chatauth_identity::model::{AccountId, Login, UserId};
use chatauth_identity::passwords::Password;
use chatauth_identity::time::Timestamp;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::http::Endpoint;
use crate::target::{Bridge, Failure, Kind, Profile, Target, TargetSettings, UserFacts, UserState};
use api::{Api, USER, ask, is_not_found, success};

const USERS_PER_PAGE: usize = 500;
const DELEGATED: &str = "this Synapse leaves logins to the Matrix Authentication Service, and so ignores its own \
                         locks: sync cannot keep a leaver out. Lock leavers in that service, or make it a client of \
                         chatauth's OpenID provider that takes logouts, and remove sync.synapse";

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SynapseSettings {
    /// The URL under which Synapse serves `/_matrix` and `/_synapse/admin`. Use `http://` only on a network that you
    /// trust.
    pub url: String,
    /// The `server_name` in Synapse's own settings.
    pub server_name: String,
    /// The access token of a Synapse server admin. Create that admin for chatauth alone.
    #[serde(skip_serializing)]
    pub admin_token: Password,
    /// A file with the CA certificates to trust for Synapse. Default: the system's.
    pub ca_file: Option<PathBuf>,
    /// The `idp_id` that `homeserver.yaml` gives chatauth's OpenID provider, if you use it. Default: `chatauth`.
    pub idp_id: Option<String>,
}

impl TargetSettings for SynapseSettings {
    fn kind(&self) -> Kind {
        Kind {
            name: "synapse",
            by_name: true,
            by_account: false,
            keeps_state: true,
            has_external_ids: true,
            holds_keys: true,
            bridge: Some(Bridge::Synapse),
        }
    }

    fn path_mut(&mut self) -> Option<&mut PathBuf> {
        self.ca_file.as_mut()
    }

    fn target(&self) -> Result<Box<dyn Target>, String> {
        Ok(Box::new(Synapse::new(self)?))
    }
}

struct Synapse {
    api: Api,
    /// Our OpenID provider's name among Synapse's external ids.
    auth_provider: String,
    /// Whether Synapse left logins to the Matrix Authentication Service at the last ping.
    has_delegated_logins: bool,
    /// The cut-offs of users whose pushers alone are left to do. To log them out again would delete their new devices.
    logged_out: HashMap<String, Timestamp>,
}

impl Synapse {
    fn new(settings: &SynapseSettings) -> Result<Self, String> {
        let SynapseSettings { url, server_name, admin_token, ca_file, idp_id } = settings;
        let is_made_of = |text: &str, allowed: fn(char) -> bool| !text.is_empty() && text.chars().all(allowed);
        if !is_made_of(server_name, |letter| letter.is_ascii_alphanumeric() || ".-:[]".contains(letter)) {
            return Err("server_name: give the domain in your users' Matrix ids, such as \"example.org\"".to_owned());
        }
        if !is_made_of(admin_token.expose(), |letter| letter.is_ascii_graphic()) {
            return Err("admin_token: give a server admin's access token alone, such as \"syt_…\"".to_owned());
        }
        let idp_id = idp_id.as_deref().unwrap_or("chatauth");
        if !is_made_of(idp_id, |letter| letter.is_ascii_alphanumeric() || "._~-".contains(letter)) {
            return Err("idp_id: copy it from oidc_providers in homeserver.yaml, such as \"chatauth\"".to_owned());
        }
        let auth_provider = if idp_id == "oidc" { idp_id.to_owned() } else { format!("oidc-{idp_id}") };
        let endpoint = Endpoint::new(url, "https://matrix.example.org", ca_file.as_deref())?;
        let api = Api::new(endpoint, admin_token.clone(), server_name.clone());
        Ok(Self { api, auth_provider, has_delegated_logins: false, logged_out: HashMap::new() })
    }

    /// The Matrix id of `user`, which is a login, or else a whole id that no login spells.
    fn id(&self, user: &str) -> Result<String, Failure> {
        let spelled = Login::parse(user).map(|login| UserId::of(&login, &self.api.server_name));
        Ok(spelled.or_else(|| UserId::parse(user)).ok_or(Failure::NoUser)?.to_string())
    }

    /// The reverse of [`Self::id`].
    fn name(&self, id: &Value) -> Result<String, Failure> {
        let id = id.as_str().and_then(UserId::parse);
        let id = id.ok_or_else(|| Failure::Refused("Synapse's answer names no user; see its log".to_owned()))?;
        let login = id.login().filter(|login| UserId::of(login, &self.api.server_name) == id);
        Ok(login.map_or_else(|| id.to_string(), |login| login.to_string()))
    }

    /// The id of a user whose access we can end.
    async fn id_to_cut(&self, user: &str) -> Result<String, Failure> {
        let id = self.id_unless_ours(user).await?;
        if self.has_delegated_logins {
            self.api.user(&id).await?;
            return Err(Failure::Refused("only the Matrix Authentication Service can do that here".to_owned()));
        }
        Ok(id)
    }

    /// A locked admin cannot unlock itself, and one that has left a room may never get back in.
    async fn id_unless_ours(&self, login: &str) -> Result<String, Failure> {
        let id = self.id(login)?;
        if id == self.api.admin().await? {
            let fix = "make a server admin for chatauth alone, and use its token";
            return Err(Failure::Refused(format!("sync.synapse.admin_token is the token of {id}; {fix}")));
        }
        Ok(id)
    }

    /// Synapse would give a deactivated user a name and rooms again.
    async fn active_user(&self, id: &str) -> Result<Value, Failure> {
        Some(self.api.user(id).await?).filter(|user| user["deactivated"] != true).ok_or(Failure::NoUser)
    }

    async fn set_locked(&self, id: &str, locked: bool) -> Result<(), Failure> {
        // PUT would make a user that is missing.
        if self.api.user(id).await?["locked"] == locked
            || self.api.change(Method::PUT, USER, &[id], &json!({ "locked": locked })).await?["locked"] == locked
        {
            return Ok(());
        }
        Err(Failure::Refused("Synapse ignored the lock; upgrade it to a version that can lock users".to_owned()))
    }
}

#[async_trait(?Send)]
impl Target for Synapse {
    async fn check(&mut self) -> Result<String, Failure> {
        self.ping().await?;
        let admin = self.api.admin().await?;
        let limit = self.api.get("_synapse/admin/v1/users/*/override_ratelimit", &[admin]).await?;
        let note = if limit.body["messages_per_second"] == 0 {
            ""
        } else {
            "; its rate limit slows changes to rooms, and override_ratelimit lifts that"
        };
        Ok(format!("{admin} is a server admin{note}"))
    }

    async fn ping(&mut self) -> Result<(), Failure> {
        self.has_delegated_logins = self.api.has_delegated_logins().await?;
        match (self.api.check().await, self.has_delegated_logins) {
            (outcome, false) => outcome,
            // Rooms and profiles still work.
            (Ok(()), true) => Err(Failure::Refused(DELEGATED.to_owned())),
            (Err(_), true) => Err(Failure::Down(DELEGATED.to_owned())),
        }
    }

    async fn shut_out(&mut self, user: &str) -> Result<(), Failure> {
        let id = self.id_to_cut(user).await?;
        // The lock comes first, so that the user cannot register again.
        self.set_locked(&id, true).await?;
        sessions::remove_pushers(&self.api, &id, |_| true).await
    }

    async fn sign_out(&mut self, user: &str, before: Timestamp) -> Result<(), Failure> {
        let id = self.id_to_cut(user).await?;
        self.api.user(&id).await?;
        if self.logged_out.get(&id) != Some(&before) {
            sessions::end(&self.api, &id).await?;
            self.logged_out.insert(id.clone(), before);
        }
        sessions::remove_stray_pushers(&self.api, &id).await?;
        self.logged_out.remove(&id);
        Ok(())
    }

    async fn stop_pushes(&mut self, user: &str) -> Result<(), Failure> {
        let id = self.id(user)?;
        if sessions::pushers(&self.api, &id).await?.is_empty() || self.state(user).await? == UserState::Open {
            return Ok(());
        }
        sessions::remove_pushers(&self.api, &id, |_| true).await
    }

    async fn state(&mut self, user: &str) -> Result<UserState, Failure> {
        let is_locked = self.api.user(&self.id(user)?).await?["locked"] == true;
        Ok(if is_locked { UserState::Shut } else { UserState::Open })
    }

    async fn users(&mut self, skip: usize) -> Result<Vec<(String, Timestamp)>, Failure> {
        let all = [("order_by", "creation_ts"), ("guests", "false"), ("deactivated", "true"), ("locked", "true")];
        let request = self.api.request(Method::GET, "_synapse/admin/v2/users", &[]).query(&all);
        let page = success(ask(request.query(&[("from", skip), ("limit", USERS_PER_PAGE)])).await?)?;
        // A listing gives milliseconds, and a single user seconds.
        let made_at = |user: &Value| Timestamp::from_millis(user["creation_ts"].as_u64().unwrap_or_default());
        page["users"]
            .as_array()
            .into_iter()
            .flatten()
            .map(|user| Ok((self.name(&user["name"])?, made_at(user))))
            .collect()
    }

    async fn facts_of(&mut self, user: &str) -> Result<Option<UserFacts>, Failure> {
        let shown = self.api.user(&self.id(user)?).await?;
        let is_service = shown["appservice_id"].is_string()
            || matches!(shown["user_type"].as_str(), Some("bot" | "support"))
            || shown["name"] == self.api.admin().await?;
        Ok(Some(UserFacts {
            made_at: Timestamp::from_millis(shown["creation_ts"].as_u64().unwrap_or_default().saturating_mul(1000)),
            is_service,
            is_open: shown["locked"] != true && shown["deactivated"] != true,
        }))
    }

    async fn accounts_of(&mut self, user: &str) -> Result<Vec<AccountId>, Failure> {
        let shown = self.api.user(&self.id(user)?).await?;
        let ids = shown["external_ids"].as_array().into_iter().flatten();
        let ours = ids.filter(|id| id["auth_provider"] == self.auth_provider);
        Ok(ours.filter_map(|id| id["external_id"].as_str()?.parse().ok()).collect())
    }

    async fn user_of(&mut self, account: AccountId) -> Result<Option<String>, Failure> {
        let names = [self.auth_provider.as_str(), &account.to_string()];
        let answer = self.api.get("_synapse/admin/v1/auth_providers/*/users/*", &names).await?;
        if is_not_found(&answer) {
            return Ok(None);
        }
        self.name(&success(answer)?["user_id"]).map(Some)
    }

    async fn let_in(&mut self, user: &str) -> Result<(), Failure> {
        self.set_locked(&self.id(user)?, false).await
    }

    async fn set_profile(&mut self, user: &str, profile: &Profile<'_>) -> Result<bool, Failure> {
        let id = self.id(user)?;
        profile::set(&self.api, &id, &self.active_user(&id).await?, profile).await
    }

    async fn open_room(&mut self, marker: &str, name: &str, known: Option<&str>) -> Result<String, Failure> {
        rooms::open(&self.api, marker, name, known).await
    }

    async fn take_over(&mut self, room: &str) -> Result<(), Failure> {
        rooms::take_over(&self.api, room).await
    }

    async fn replacement_of(&mut self, room: &str) -> Result<Option<String>, Failure> {
        rooms::replacement(&self.api, room).await
    }

    async fn join(&mut self, room: &str, user: &str) -> Result<(), Failure> {
        let id = self.id(user)?;
        self.active_user(&id).await?;
        rooms::join(&self.api, room, &id).await
    }

    async fn leave(&mut self, room: &str, user: &str) -> Result<(), Failure> {
        rooms::leave(&self.api, room, &self.id_unless_ours(user).await?).await
    }
}
