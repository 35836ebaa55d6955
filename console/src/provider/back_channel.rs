//! Tells a client that a session has ended. Each logout is stored first, and sync sends it until it arrives.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use chatauth_identity::audit::{self, Source};
use chatauth_identity::model::AccountId;
use chatauth_identity::{Identity, Unavailable};
use chatauth_sync::{SessionHolder, Undelivered};
use serde_json::json;
use url::Url;

use super::grants::{Grant, Logout, random_secret};
use super::settings::ClientSettings;

const LOGOUT_TOKEN_LIFETIME: Duration = Duration::from_mins(2);
const PAGE: usize = 100;

pub(super) struct BackChannel {
    identity: Arc<Identity>,
    pub client: String,
    /// Among sync's targets.
    name: String,
    /// A client takes a logout only from today's issuer. `None` without `console.base_url`.
    issuer: Option<String>,
    url: Url,
    http: reqwest::Client,
}

impl BackChannel {
    /// `None` for a client that takes no logouts.
    pub fn new(
        identity: &Arc<Identity>,
        client: &ClientSettings,
        base_url: Option<&Url>,
    ) -> Result<Option<Self>, String> {
        let name = format!("client.{}", client.id);
        let channel = client.back_channel()?;
        Ok(channel.map(|(url, http)| Self {
            identity: Arc::clone(identity),
            client: client.id.clone(),
            name,
            issuer: base_url.map(|url| url.origin().ascii_serialization()),
            url,
            http,
        }))
    }

    /// Sends the logout of this ended grant, and forgets it once it has arrived.
    pub async fn send(&self, grant: &Grant) -> Result<(), Undelivered> {
        let (now, records) = (self.identity.now(), &self.identity.records);
        let issuer = self.issuer.as_ref().unwrap_or(&grant.issuer);
        let claims = json!({
            "iss": issuer, "aud": grant.client, "sub": grant.account, "sid": grant.sid, "jti": random_secret()?,
            "iat": now.millis() / 1000, "exp": now.plus(LOGOUT_TOKEN_LIFETIME).millis() / 1000,
            "events": {"http://schemas.openid.net/event/backchannel-logout": {}},
        });
        let token = self.identity.signing_keys.sign("logout+jwt", &claims).await?;
        let answer = self.http.post(self.url.clone()).form(&[("logout_token", token)]).send().await;
        let unreachable = |error| format!("cannot reach its backchannel_logout_uri ({})", Unavailable::from(error));
        match answer.map_err(|error| Undelivered::Down(unreachable(error)))?.status().as_u16() {
            200..300 => {}
            400 => {
                let advice = "it refuses our logouts; turn back-channel logout on there, and see its log";
                return Err(Undelivered::Refused(advice.to_owned()));
            }
            status => {
                return Err(Undelivered::Down(format!("its backchannel_logout_uri answers with the status {status}")));
            }
        }
        records
            .commit(vec![records.delete::<Logout>(&Logout::key(&self.client, &grant.sid))?])
            .await
            .map_err(Unavailable::from)?;
        audit::record(
            &Source { door: "sync", ..Source::default() },
            "provider.logout",
            grant.login.as_str(),
            Ok(&self.client),
        );
        Ok(())
    }
}

#[async_trait(?Send)]
impl SessionHolder for BackChannel {
    fn name(&self) -> &str {
        &self.name
    }

    async fn mark_ended(&self, account: AccountId) -> Result<bool, Unavailable> {
        let (records, mut changes) = (&self.identity.records, Vec::new());
        for grant in Grant::of_account(records, account).await?.iter().filter(|grant| grant.client == self.client) {
            changes.extend(grant.ending(records, true)?);
        }
        let had_any = !changes.is_empty();
        Ok(records.commit(changes).await.map(|()| had_any)?)
    }

    /// One that is refused holds no other back.
    async fn deliver(&self) -> Result<(), Undelivered> {
        let (prefix, mut after, mut outcome) = (Logout::key(&self.client, ""), None, Ok(()));
        loop {
            let page = self.identity.records.list::<Logout>(&prefix, after.as_deref(), PAGE).await?;
            let Some(last) = page.last() else { return outcome };
            after = Some(last.key.clone());
            for Logout(grant) in page.iter().filter_map(|stored| stored.value.as_ref()) {
                match self.send(grant).await {
                    refused @ Err(Undelivered::Refused(_)) => outcome = refused,
                    sent => sent?,
                }
            }
        }
    }
}
