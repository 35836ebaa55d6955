//! Devices. Each has one access token, and lasts as long as that does.

use super::ClientError;
use crate::audit::{Event, Source};
use crate::keys::{self, Digest};
use crate::model::{Account, AccountId, AccountKey, Device, Grant, Holder, Token, TokenSecret};
use crate::service::{ATTEMPTS, Identity};
use crate::store::{Change, StoreError};
use crate::time::Timestamp;
use crate::{LoginError, PolicyError, Unavailable};

/// One more ends the oldest.
const MOST_DEVICES: usize = 100;
/// Expired tokens are listed too until they are swept.
const MOST_TOKENS: usize = 2000;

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

/// Which devices stay signed in when a password changes.
#[derive(Debug, Clone, Default)]
pub enum KeepDevices {
    #[default]
    None,
    Only(String),
    All,
}

#[derive(Debug)]
pub struct SignedIn {
    pub account: Account,
    pub device_id: String,
    pub token: TokenSecret,
}

/// A request with a valid access token.
#[derive(Debug, Clone)]
pub struct Session {
    pub account: Account,
    pub device: Device,
    pub(in crate::service) digest: Digest,
}

impl Identity {
    /// Signs a device in to an account that has just been proved. This fails if the password has changed since.
    pub async fn open_device(
        &self,
        source: &Source,
        proved: Account,
        new: &NewDevice,
    ) -> Result<SignedIn, ClientError> {
        let event = Event::begin(source, "device.open", &proved.login);
        let work = async {
            new.check()?;
            let proved = self.stored(proved).await?;
            for _ in 0..ATTEMPTS {
                let account = self.store.account(&AccountKey::Id(proved.id)).await?.ok_or(LoginError::UnknownLogin)?;
                account.usable(self.now())?;
                if account.password_hash() != proved.password_hash() {
                    return Err(LoginError::WrongPassword.into());
                }
                let (mut others, mut name) = (self.device_tokens(account.id).await?, new.name.clone());
                let mut ended: Vec<_> =
                    others.extract_if(.., |(_, device)| Some(&device.id) == new.id.as_ref()).collect();
                name = ended.first().and_then(|(_, device)| device.name.clone()).or(name);
                ended.extend(others.drain(..others.len().saturating_sub(MOST_DEVICES - 1)));
                let (signed_in, token) =
                    self.device_for(source, account.clone(), &NewDevice { id: new.id.clone(), name })?;
                // The account is saved too, so that a revocation cannot come between the check and the token.
                match self
                    .save(
                        account,
                        ended.iter().map(|(token, _)| Change::DeleteToken(token.digest)).chain([token]).collect(),
                    )
                    .await
                {
                    Err(StoreError::Stale) => {}
                    saved => return Ok(SignedIn { account: saved?, ..signed_in }),
                }
            }
            Err(StoreError::Stale.into())
        };
        event.finish(work.await)
    }

    /// A new device, and the change that stores its token.
    pub(super) fn device_for(
        &self,
        source: &Source,
        account: Account,
        new: &NewDevice,
    ) -> Result<(SignedIn, Change), Unavailable> {
        let id = match &new.id {
            Some(id) => id.clone(),
            None => data_encoding::BASE32_NOPAD.encode(&keys::random::<10>()?),
        };
        let (secret, now) = (TokenSecret::generate()?, self.now());
        let device =
            Device { id: id.clone(), name: new.name.clone(), signed_in_at: now, signed_in_from: source.address };
        // A bot has no other way in, so its token lasts until it is revoked.
        let expires_at =
            if account.owner.is_some() { Timestamp::MAX } else { now.plus(self.settings.tokens.device_lifetime.0) };
        let token = Token::new(&self.keys, secret.sha256(), Grant::Device { account: account.id, device }, expires_at)?;
        Ok((SignedIn { account, device_id: id, token: secret }, token.into()))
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
    pub(in crate::service) async fn bearer(&self, id: AccountId, expires_at: Timestamp) -> Result<Account, LoginError> {
        if expires_at <= self.now() {
            return Err(LoginError::Expired);
        }
        let account = self.store.account(&AccountKey::Id(id)).await?.ok_or(LoginError::UnknownToken)?;
        Ok(Account { level: self.vouch(&account).await?, ..account })
    }

    /// The same for a door that tells others the account's login, which must therefore still be its own.
    pub(super) async fn named_bearer(&self, id: AccountId, expires_at: Timestamp) -> Result<Account, LoginError> {
        Some(self.bearer(id, expires_at).await?).filter(|account| !account.displaced).ok_or(LoginError::UnknownToken)
    }

    pub async fn logout(&self, source: &Source, session: &Session) -> Result<(), ClientError> {
        let event = Event::begin(source, "device.close", &session.account.login);
        event.finish(self.store.commit(vec![Change::DeleteToken(session.digest)]).await.map_err(ClientError::from))
    }

    /// The account's devices, oldest first.
    pub async fn devices(&self, session: &Session) -> Result<Vec<Device>, Unavailable> {
        Ok(self.device_tokens(session.account.id).await?.into_iter().map(|(_, device)| device).collect())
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
            let ended = self.device_tokens(session.account.id).await?.into_iter().filter(|(_, device)| ends(device));
            Ok(self.store.commit(ended.map(|(token, _)| Change::DeleteToken(token.digest)).collect()).await?)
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
            let tokens = self.device_tokens(session.account.id).await?;
            let Some((token, device)) = tokens.into_iter().find(|(_, device)| device.id == id) else {
                return Ok(false);
            };
            let grant = Grant::Device { account: session.account.id, device: Device { name, ..device } };
            match self.store.commit(vec![Change::UpdateToken(Token { grant, ..token }.into())]).await {
                Err(StoreError::Stale) => Ok(false),
                done => Ok(done.map(|()| true)?),
            }
        };
        event.finish(work.await)
    }

    /// The changes that end all of an account's tokens but those of the devices to keep.
    pub(in crate::service) async fn revocations(
        &self,
        account: &Account,
        keep: &KeepDevices,
    ) -> Result<Vec<Change>, Unavailable> {
        let mut changes = crate::service::revoke_tokens(account);
        if !matches!(keep, KeepDevices::None) {
            changes.retain(|change| !matches!(change, Change::RevokeTokens(Holder::Devices(_))));
        }
        if let KeepDevices::Only(kept) = keep {
            let ended = self.device_tokens(account.id).await?.into_iter().filter(|(_, device)| device.id != *kept);
            changes.extend(ended.map(|(token, _)| Change::DeleteToken(token.digest)));
        }
        Ok(changes)
    }

    async fn device_tokens(&self, account: AccountId) -> Result<Vec<(Token, Device)>, Unavailable> {
        let now = self.now();
        let live = self
            .store
            .tokens(&Holder::Devices(account), MOST_TOKENS)
            .await?
            .into_iter()
            .filter(|token| now < token.expires_at);
        let mut devices: Vec<(Token, Device)> = live
            .filter_map(|token| match token.grant.clone() {
                Grant::Device { device, .. } => Some((token, device)),
                _ => None,
            })
            .collect();
        devices.sort_by(|(_, a), (_, b)| (a.signed_in_at, &a.id).cmp(&(b.signed_in_at, &b.id)));
        Ok(devices)
    }
}
