//! Devices. Each has one access token, and lasts as long as that does.

use super::Tokens;
use super::session::Session;
use crate::accounts::editor::{Proof, Terms};
use crate::audit::{Event, Source};
use crate::clients::error::ClientError;
use crate::model::{Account, AccountId, AccountKey, Device, Grant, Holder, Token, TokenSecret};
use crate::store::{Change, StoreError};
use crate::time::Timestamp;
use crate::{LoginError, PolicyError, Unavailable, keys};

#[derive(Debug, Clone, Default)]
pub struct NewDevice {
    /// Made up if absent. An id that the account has already ends that device's token.
    pub id: Option<String>,
    pub name: Option<String>,
}

impl NewDevice {
    pub fn check(&self) -> Result<(), PolicyError> {
        let is_line = |text: &String| text.len() <= 255 && !text.contains(char::is_control);
        let fits = self.id.iter().chain(&self.name).all(is_line) && self.id.as_deref() != Some("");
        fits.then_some(()).ok_or(PolicyError::Profile("a device's id and name are each one line of at most 255 bytes"))
    }
}

#[derive(Debug)]
pub struct SignedIn {
    pub account: Account,
    pub device_id: String,
    pub token: TokenSecret,
}

impl Tokens {
    /// Signs a device in to an account that has just been proved. This fails if the account's proofs have been
    /// revoked since `proved` was read, as by a new password.
    pub async fn open_device(
        &self,
        source: &Source,
        proved: Account,
        new: &NewDevice,
    ) -> Result<SignedIn, ClientError> {
        let event = Event::begin(source, "device.open", &proved.login);
        let work = async {
            new.check()?;
            let revision = proved.revision;
            let proof = Proof::checked(self.admission.stored(proved).await?.id, revision);
            let device = self.new_device(source, new)?;
            let grant = |account: &Account| {
                // Its token would open nothing, and its reply would name someone else.
                if account.displaced {
                    return Err(LoginError::UnknownLogin.into());
                }
                Ok(self.device_grant(account, &device))
            };
            let (account, issued) = self.issue(&proof, grant).await?;
            Ok(SignedIn { account, device_id: device.id, token: issued.secret })
        };
        event.finish(work.await)
    }

    /// A device for an account that is saved in the same commit, and the changes that store its token.
    pub(crate) async fn device_for(
        &self,
        source: &Source,
        account: Account,
        new: &NewDevice,
    ) -> Result<(SignedIn, Vec<Change>), Unavailable> {
        let device = self.new_device(source, new)?;
        let (grant, expires_at) = self.device_grant(&account, &device);
        let (changes, issued) = self.mint(grant, expires_at).await?;
        Ok((SignedIn { account, device_id: device.id, token: issued.secret }, changes))
    }

    fn new_device(&self, source: &Source, new: &NewDevice) -> Result<Device, Unavailable> {
        let id = match &new.id {
            Some(id) => id.clone(),
            None => data_encoding::BASE32_NOPAD.encode(&keys::random::<10>()?),
        };
        Ok(Device { id, name: new.name.clone(), signed_in_at: self.db.now(), signed_in_from: source.address })
    }

    fn device_grant(&self, account: &Account, device: &Device) -> (Grant, Timestamp) {
        // A bot has no other way in, so its token lasts until it is revoked.
        let lifetime = if account.owner.is_some() { std::time::Duration::MAX } else { self.settings.device_lifetime.0 };
        (Grant::Device { account: account.id, device: device.clone() }, device.signed_in_at.plus(lifetime))
    }

    /// Checks an access token. No other kind of token opens a session.
    pub async fn session(&self, secret: &TokenSecret) -> Result<Session, LoginError> {
        let Token { grant: Grant::Device { account, device }, digest, expires_at, .. } =
            self.find_token(secret).await?
        else {
            return Err(LoginError::UnknownToken);
        };
        Ok(Session { account: self.named_bearer(account, expires_at).await?, device, digest })
    }

    /// The account behind a token that ends at `expires_at`, at its present level, if both may still be used.
    pub(crate) async fn bearer(&self, id: AccountId, expires_at: Timestamp) -> Result<Account, LoginError> {
        if expires_at <= self.db.now() {
            return Err(LoginError::Expired);
        }
        let account = self.db.account(&AccountKey::Id(id)).await?.ok_or(LoginError::UnknownToken)?;
        self.admission.recheck(account).await
    }

    /// The same for a protocol that tells others the account's login, which must therefore still be its own.
    pub(super) async fn named_bearer(&self, id: AccountId, expires_at: Timestamp) -> Result<Account, LoginError> {
        Some(self.bearer(id, expires_at).await?).filter(|account| !account.displaced).ok_or(LoginError::UnknownToken)
    }

    pub async fn logout(&self, source: &Source, session: &Session) -> Result<(), ClientError> {
        let event = Event::begin(source, "device.close", &session.account.login);
        event.finish(self.db.commit(vec![Change::DeleteToken(session.digest)]).await.map_err(ClientError::from))
    }

    /// Ends all of the account's devices, and the tokens that they have given to third parties.
    pub async fn logout_all(&self, source: &Source, session: &Session) -> Result<(), ClientError> {
        let id = session.account.id;
        let end = |_: &mut Account| Ok([Holder::Devices(id), Holder::Delegates(id)].map(Change::RevokeTokens).into());
        Ok(self.editor.audited_modify(source, "device.close", &AccountKey::Id(id), Terms::NONE, end).await.map(drop)?)
    }

    /// The account's devices, oldest first.
    pub async fn devices(&self, session: &Session) -> Result<Vec<Device>, Unavailable> {
        Ok(self.db.device_tokens(session.account.id).await?.into_iter().map(|(_, device)| device).collect())
    }

    /// Ends those of the account's devices that `ends` picks.
    pub async fn close_devices(
        &self,
        source: &Source,
        session: &Session,
        ends: impl Fn(&Device) -> bool,
    ) -> Result<(), ClientError> {
        let event = Event::begin(source, "device.close", &session.account.login);
        let work = async {
            let ended = self.db.device_tokens(session.account.id).await?.into_iter().filter(|(_, device)| ends(device));
            Ok(self.db.commit(ended.map(|(token, _)| Change::DeleteToken(token.digest)).collect()).await?)
        };
        event.finish(work.await)
    }

    /// False if the account has no such device.
    pub async fn rename_device(
        &self,
        source: &Source,
        session: &Session,
        id: &str,
        name: Option<String>,
    ) -> Result<bool, ClientError> {
        let event = Event::begin(source, "device.rename", &session.account.login);
        let work = async {
            NewDevice { id: None, name: name.clone() }.check()?;
            let tokens = self.db.device_tokens(session.account.id).await?;
            let Some((token, device)) = tokens.into_iter().find(|(_, device)| device.id == id) else {
                return Ok(false);
            };
            let grant = Grant::Device { account: session.account.id, device: Device { name, ..device } };
            match self.db.commit(vec![Change::UpdateToken(Token { grant, ..token }.into())]).await {
                Err(StoreError::Stale) => Ok(false),
                done => Ok(done.map(|()| true)?),
            }
        };
        event.finish(work.await)
    }
}
