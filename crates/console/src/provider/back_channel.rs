//! Tells a client that a session has ended. Each logout is stored first, and sync sends it until it arrives.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use chatauth_identity::audit::{self, Source};
use chatauth_identity::model::AccountId;
use chatauth_identity::records::Stored;
use chatauth_identity::store::StoreError;
use chatauth_identity::time::Timestamp;
use chatauth_identity::{Identity, Unavailable};
use chatauth_sync::{SessionHolder, Undelivered};
use serde_json::json;
use url::Url;

use super::grants::{Grant, Logout, random_secret};
use super::members::Members;
use super::settings::ClientSettings;

const LOGOUT_TOKEN_LIFETIME: Duration = Duration::from_mins(2);
/// How long after it has got its tokens a client may still be opening the session. A logout that comes before that
/// finds nothing to end, and is confirmed all the same.
const OPENING: Duration = Duration::from_mins(1);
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
    /// `None` for a client that lets everyone in.
    members: Option<Members>,
}

impl BackChannel {
    /// `None` for a client that takes no logouts.
    pub fn new(
        identity: &Arc<Identity>,
        client: &ClientSettings,
        base_url: Option<&Url>,
    ) -> Result<Option<Self>, String> {
        let name = format!("client.{}", client.id);
        let Some((url, http)) = client.back_channel()? else { return Ok(None) };
        Ok(Some(Self {
            identity: Arc::clone(identity),
            client: client.id.clone(),
            name,
            issuer: base_url.map(|url| crate::paths::base(url).to_owned()),
            url,
            http,
            members: Members::of(client, identity.directories())?,
        }))
    }

    /// Synapse and the Matrix Authentication Service delete a session's device, and with it the device's keys.
    pub fn is_matrix(&self) -> bool {
        ["/_synapse/", "/upstream/backchannel-logout/"].iter().any(|path| self.url.path().contains(path))
    }

    async fn send(&self, grant: &Grant) -> Result<(), Undelivered> {
        let now = self.identity.now();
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
            200..300 => Ok(()),
            400 => {
                let advice = "it refuses our logouts; turn back-channel logout on there, and see its log";
                Err(Undelivered::Refused(advice.to_owned()))
            }
            status => Err(Undelivered::Down(format!("its backchannel_logout_uri answers with the status {status}"))),
        }
    }

    /// Sends a logout if it is due, and notes that it has arrived.
    async fn send_stored(&self, stored: &Stored<Logout>, logout: &Logout) -> Result<(), Undelivered> {
        let (records, Logout { grant, is_confirmed }) = (&self.identity.records, logout);
        let is_early = self.identity.now() < grant.signed_in_at.plus(OPENING);
        if *is_confirmed && is_early {
            return Ok(());
        }
        match self.send(grant).await {
            // Some clients refuse the logout of a session that they no longer have.
            Err(Undelivered::Refused(_)) if *is_confirmed => {}
            sent => sent?,
        }
        let change = if is_early {
            Some(records.replace(stored, &Logout { grant: grant.clone(), is_confirmed: true })?)
        } else {
            records.remove(stored)
        };
        match records.commit(change.into_iter().collect()).await {
            Ok(()) if !is_confirmed => {
                let source = Source { door: "sync", ..Source::default() };
                audit::record(&source, "provider.logout", grant.login.as_str(), Ok(&self.client));
                Ok(())
            }
            // Someone else has sent it too, or wants it sent again.
            Ok(()) | Err(StoreError::Stale) => Ok(()),
            Err(error) => Err(Unavailable::from(error).into()),
        }
    }

    /// Sends the logouts that wait, of one account or of all, and says whether any was unconfirmed. One that is
    /// refused holds no other back.
    pub async fn send_waiting(&self, account: Option<AccountId>) -> Result<bool, Undelivered> {
        let (prefix, mut after, mut outcome) = (Logout::prefix(&self.client, account), None, Ok(false));
        loop {
            let page = self.identity.records.list::<Logout>(&prefix, after.as_deref(), PAGE).await?;
            let Some(last) = page.last() else { return outcome };
            after = Some(last.key.clone());
            for (stored, logout) in page.iter().filter_map(|stored| Some((stored, stored.value.as_ref()?))) {
                match self.send_stored(stored, logout).await {
                    Ok(()) => outcome = outcome.map(|had_any| had_any || !logout.is_confirmed),
                    Err(refused @ Undelivered::Refused(_)) => outcome = Err(refused),
                    Err(down) => return Err(down),
                }
            }
        }
    }

    /// Stores a logout for each of the account's grants here that `is_meant`, and says whether there was any.
    async fn mark(&self, account: AccountId, is_meant: impl Fn(&Grant) -> bool) -> Result<bool, Unavailable> {
        let (records, mut changes) = (&self.identity.records, Vec::new());
        let grants = Grant::of_account(records, account).await?;
        for grant in grants.iter().filter(|grant| grant.client == self.client && is_meant(grant)) {
            changes.extend(grant.ending(records, true)?);
        }
        let had_any = !changes.is_empty();
        Ok(records.commit(changes).await.map(|()| had_any)?)
    }
}

#[async_trait(?Send)]
impl SessionHolder for BackChannel {
    fn name(&self) -> &str {
        &self.name
    }

    async fn mark_ended(&self, account: AccountId) -> Result<bool, Unavailable> {
        self.mark(account, |_| true).await
    }

    async fn end_sessions(&self, account: AccountId, before: Timestamp) -> Result<bool, Undelivered> {
        let had_any = self.mark(account, |grant| grant.after_cut_off < Some(before)).await?;
        Ok(self.send_waiting(Some(account)).await? || had_any)
    }

    async fn deliver(&self) -> Result<(), Undelivered> {
        self.send_waiting(None).await.map(drop)
    }

    async fn review(&self) -> Result<(), Unavailable> {
        let (Some(members), began) = (&self.members, self.identity.now()) else { return Ok(()) };
        let end = async |account| {
            // Whoever has signed in since was asked about their groups then.
            self.mark(account, |grant| grant.signed_in_at < began).await?;
            // The next run sends what fails now, and reports it.
            let _ = self.send_waiting(Some(account)).await;
            Ok(())
        };
        members.each_outsider(&self.identity, &self.client, end).await
    }
}
