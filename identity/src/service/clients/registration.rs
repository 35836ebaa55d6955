//! Accounts that people make for themselves, and for their bots.

use serde::{Deserialize, Serialize};

use super::{AddressProof, ClientError, NewDevice, Registration, Session, SignedIn};
use crate::audit::{Event, Source};
use crate::model::{Account, AccountKey, Credential, Level, Login, VerifiedAddress};
use crate::passwords::{Password, PasswordHash};
use crate::service::accounts::check_profile;
use crate::service::{Identity, KeepDevices, OnTaken, Proof, Revokes, commit_planned, saving};
use crate::{AccountError, Unavailable, keys};

const MOST_BOTS: usize = 20;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SignUp {
    /// Made up if absent. The door has applied its naming rule.
    pub login: Option<Login>,
    /// From [`Identity::hash_new_password`].
    pub password: Option<PasswordHash>,
    pub name: Option<String>,
    pub is_guest: bool,
    pub proof: Option<AddressProof>,
}

impl Identity {
    pub(super) fn registration(&self) -> Registration {
        self.settings.clients.registration
    }

    /// Ask this first, so that a closed server does not tell which names it has.
    pub fn check_registration_open(&self) -> Result<(), ClientError> {
        (self.registration() != Registration::Closed).then_some(()).ok_or(ClientError::RegistrationClosed)
    }

    pub fn sign_up_needs_address(&self) -> bool {
        self.registration() == Registration::Verified
    }

    /// Applies the rules for a new password, and hashes it so that it can wait for the rest of a flow.
    pub async fn hash_new_password(&self, password: &Password) -> Result<PasswordHash, AccountError> {
        self.passwords.check_policy(password)?;
        Ok(self.passwords.hash(password).await?)
    }

    /// Makes the account and, if one is given, signs its first device in: all of that or nothing.
    pub async fn register(
        &self,
        source: &Source,
        sign_up: SignUp,
        device: Option<&NewDevice>,
    ) -> Result<(Account, Option<SignedIn>), ClientError> {
        let login = sign_up.login.map_or_else(|| generated_login("user"), Ok)?;
        let event = Event::begin(source, "account.register", &login);
        let work = async {
            self.check_registration_open()?;
            if self.sign_up_needs_address() && sign_up.proof.is_none() {
                return Err(ClientError::NotAllowed("signing up needs a verified address"));
            }
            check_profile(sign_up.name.as_deref(), None)?;
            device.map(NewDevice::check).transpose()?;
            self.check_claimable(&login).await?;
            let now = self.now();
            let account = Account {
                level: if sign_up.is_guest { Level::Anon } else { Level::Auth },
                validated: sign_up.proof.is_some(),
                name: sign_up.name,
                addresses: sign_up
                    .proof
                    .iter()
                    .map(|proof| VerifiedAddress { address: proof.address().clone(), verified_at: now })
                    .collect(),
                ..Account::new(login, sign_up.password.map_or(Credential::None, Credential::Password), now)
            };
            let (signed_in, token) = match device {
                Some(device) => Some(self.device_for(source, account.clone(), device).await?),
                None => None,
            }
            .unzip();
            // The proof goes first, so that a spent one is not reported as a taken address.
            let spending = sign_up.proof.as_ref().map(|proof| self.spending(proof)).transpose()?;
            self.store
                .commit(
                    spending.into_iter().chain([account.clone().into()]).chain(token.into_iter().flatten()).collect(),
                )
                .await?;
            self.forget_wrong_passwords(&account.login).await;
            Ok((Account { revision: 1, ..account }, signed_in))
        };
        event.finish(work.await)
    }

    /// Makes a bot that works only while its owner's account does. For one that the owner has already, a new
    /// token takes the place of its old one.
    pub async fn register_bot(
        &self,
        source: &Source,
        owner: &Session,
        login: Option<Login>,
        name: Option<String>,
        device: &NewDevice,
    ) -> Result<SignedIn, ClientError> {
        let login = login.map_or_else(|| generated_login("bot"), Ok)?;
        let event = Event::begin(source, "account.register_bot", &format_args!("{login} of {}", owner.account.login));
        let work = async {
            if owner.account.level == Level::Anon || owner.account.owner.is_some() {
                return Err(ClientError::NotAllowed("guests and bots cannot own bots"));
            }
            self.check_local_accounts()?;
            check_profile(name.as_deref(), None)?;
            device.check()?;
            let plan = || async {
                let mut owner = self.proved_account(&Proof::of_session(owner)).await?;
                let bots = self.bots_of(&owner).await?;
                owner.bots = bots.iter().map(|bot| bot.id).collect();
                let (bot, revocation) = if let Some(bot) = bots.into_iter().find(|bot| bot.login == login) {
                    bot.usable(self.now())?;
                    let revocation = self.revocation(&bot, &Revokes::Tokens(KeepDevices::None)).await?;
                    (bot, revocation)
                } else {
                    self.check_claimable(&login).await?;
                    let blank = Account::new(login.clone(), Credential::None, self.now());
                    owner.bots.push(blank.id);
                    (Account { owner: Some(owner.id), validated: true, name: name.clone(), ..blank }, Vec::new())
                };
                if owner.bots.len() > MOST_BOTS {
                    return Err(ClientError::NotAllowed("an account may own 20 bots"));
                }
                let (changes, bot) = saving(bot, revocation);
                let (signed_in, token) = self.device_for(source, bot, device).await?;
                Ok((saving(owner, changes.into_iter().chain(token)).0, signed_in))
            };
            commit_planned(&*self.store, OnTaken::Fail, plan).await
        };
        event.finish(work.await)
    }

    /// Those that have not been deleted.
    pub(in crate::service) async fn bots_of(&self, owner: &Account) -> Result<Vec<Account>, Unavailable> {
        let mut bots = Vec::new();
        for id in &owner.bots {
            bots.extend(self.store.account(&AccountKey::Id(*id)).await?);
        }
        Ok(bots)
    }
}

/// A name that every door's rule allows.
pub(super) fn generated_login(kind: &str) -> Result<Login, Unavailable> {
    let name = format!("{kind}_{}", data_encoding::BASE32_NOPAD.encode(&keys::random::<5>()?));
    Login::parse(&name).ok_or_else(|| Unavailable::new("cannot make up a login"))
}
