//! Logins against real OpenLDAP and Samba servers.

mod active_directory;
mod changes;
mod doctor;
mod ds389;
mod entries;
mod first_binds;
mod groups;
mod guessing;
mod listing;
mod logins;
mod moves;
mod name_conflicts;
mod outages;
mod own_names;
mod pool;
mod profile;
mod refusals;
mod settings;
mod several;
mod slow;
mod tls;
mod tls_causes;

use serde_json::{Value, json};

use crate::support::ldap::secret;
use crate::support::relay::Relay;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::slapd::PEOPLE;
use crate::support::tinode::{Tinode, outcome};

/// Every site in these tests is made here.
fn site(settings: Value) -> Site {
    Site::new().with(settings)
}

/// Overrides for a directory that is searched anonymously.
fn anonymous() -> Value {
    json!({"bind_dn": null, "bind_password": null})
}

/// Overrides for a directory whose users bind without a search.
fn templated() -> Value {
    json!({"bind_dn": null, "bind_password": null, "user_dn_template": format!("uid={{login}},{PEOPLE}")})
}

/// Overrides for a directory that is reached through these relays.
fn through<'a>(relays: impl IntoIterator<Item = &'a Relay>) -> Value {
    json!({"urls": relays.into_iter().map(|relay| format!("ldap://{}", relay.address)).collect::<Value>()})
}

/// A running site, and the Tinode that calls it.
struct Chat {
    server: Server,
    site: Site,
    tinode: Tinode,
}

impl Chat {
    async fn on(directory: Value) -> Self {
        Self::with(json!({"directories": [directory]})).await
    }

    async fn with(settings: Value) -> Self {
        Self::at(site(settings)).await
    }

    async fn at(site: Site) -> Self {
        let server = site.start().await;
        Self { tinode: server.tinode(), server, site }
    }

    /// The same store in a new process, with a merge patch applied to the settings.
    async fn restart(self, overrides: Value) -> Self {
        drop(self.tinode);
        self.server.stop().await;
        Self::at(self.site.with(overrides)).await
    }

    /// `auth` with the fixtures' password.
    async fn login(&self, login: &str) -> Value {
        self.tinode.auth(&secret(login)).await
    }

    async fn outcome(&self, login: &str) -> String {
        self.outcome_of(&secret(login)).await
    }

    async fn outcome_of(&self, secret: &str) -> String {
        outcome(&self.tinode.auth(secret).await).to_owned()
    }

    /// What Tinode does at a first login. Returns the reply to `auth`.
    async fn first_login(&self, login: &str, uid: &str) -> Value {
        let reply = self.login(login).await;
        assert!(reply["newacc"].is_object(), "{login}: {reply}");
        assert_eq!(outcome(&self.tinode.link(uid, &secret(login)).await), "ok", "{login}");
        reply
    }

    #[track_caller]
    fn assert_logged(&self, text: &str) {
        let logs = self.server.logs();
        assert!(logs.contains(text), "no {text:?} in:\n{logs}");
    }

    /// That no server has been marked as down.
    #[track_caller]
    fn assert_none_down(&self) {
        let logs = self.server.logs();
        assert!(!logs.contains("server is down"), "{logs}");
    }

    /// The newest audit event of a login.
    fn last_login_event(&self) -> String {
        self.server.logs().lines().rfind(|line| line.contains("action=\"login\"")).unwrap().to_owned()
    }
}

/// The tags in a reply to `auth`, sorted.
#[track_caller]
fn tags(reply: &Value) -> Vec<&str> {
    let tags = reply["rec"]["tags"].as_array().unwrap_or_else(|| panic!("no tags in {reply}"));
    let mut tags: Vec<_> = tags.iter().map(|tag| tag.as_str().unwrap()).collect();
    tags.sort_unstable();
    tags
}
