//! People change their own password, by giving the old one.

use std::sync::Arc;

use super::session::{SessionCookie, WebSession};
use super::sessions::WebSessions;
use crate::accounts::editor::{AccountEditor, KeepDevices, Proof, Revokes, Terms};
use crate::accounts::{Accounts, Update};
use crate::admission::Admission;
use crate::audit::{Event, Source};
use crate::directory::{Directory, Person};
use crate::logins::throttle::Throttle;
use crate::model::{Account, AccountKey, Credential};
use crate::passwords::{Password, Passwords};
use crate::second_factors::SecondFactors;
use crate::{AccountError, ClientError, LoginError};

pub struct OwnPasswords {
    pub(super) throttle: Arc<Throttle>,
    pub(super) editor: Arc<AccountEditor>,
    pub(super) admission: Arc<Admission>,
    pub(super) accounts: Arc<Accounts>,
    pub(super) passwords: Arc<Passwords>,
    pub(super) sessions: Arc<WebSessions>,
    pub(super) second_factors: Arc<SecondFactors>,
}

impl OwnPasswords {
    pub fn can_change(&self, account: &Account) -> bool {
        account.credential != Credential::None
            && self.admission.check_allowed(Some(account), |directory| directory.allow_password_change).is_ok()
    }

    /// The fewest characters that a new password may have. A directory may want more.
    pub fn min_length(&self) -> usize {
        self.passwords.min_length()
    }

    /// The account's cut-off moves. This session goes on under a new cookie.
    pub async fn change(
        &self,
        source: &Source,
        session: &WebSession,
        old: &Password,
        new: &Password,
    ) -> Result<SessionCookie, ClientError> {
        self.change_keeping(source, session, [old, new], KeepDevices::None).await
    }

    /// The same. With [`KeepDevices::All`] nobody is signed out.
    pub async fn change_keeping(
        &self,
        source: &Source,
        session: &WebSession,
        [old, new]: [&Password; 2],
        keep: KeepDevices,
    ) -> Result<SessionCookie, ClientError> {
        let account = &session.account;
        let changed = if account.entry_ref().is_some() {
            let event = Event::begin(source, "account.password", &account.login);
            let work = async {
                self.admission.check_allowed(Some(account), |directory| directory.allow_password_change)?;
                let (directory, person, _) = self.admission.look_again(account).await?;
                self.confirm(source, account, directory.check_old_password(&person, old)).await?;
                self.change_in_directory(directory, &person, session.proof, [old, new], keep).await
            };
            event.finish(Box::pin(work).await)?
        } else {
            let check = async {
                let is_right = self.passwords.verify(account.password_hash(), old).await?;
                is_right.then_some(()).ok_or(LoginError::WrongPassword)
            };
            if let Err(refusal) = self.confirm(source, account, check).await {
                return Event::begin(source, "account.password", &account.login).finish(Err(refusal.into()));
            }
            let update = Update { password: Some(new.clone()), keep, ..Update::default() };
            let key = session.proof.key();
            self.sessions
                .outlast(account.id, self.accounts.update_on(source, &key, update, Some(session.proof)))
                .await?
        };
        self.sessions.carry_over(session, &changed).await
    }

    /// Throttles a check of the old password. It comes without a code, so it must not clear the count of wrong codes.
    async fn confirm(
        &self,
        source: &Source,
        account: &Account,
        check: impl Future<Output = Result<(), LoginError>>,
    ) -> Result<(), LoginError> {
        let as_first_step = async {
            check.await?;
            if account.has_second_factor() { Err(LoginError::SecondFactorNeeded) } else { Ok(()) }
        };
        match self.throttle.throttled(source, &account.login, as_first_step).await {
            Err(LoginError::SecondFactorNeeded) => Ok(()),
            outcome => outcome,
        }
    }

    /// For someone who has shown their expired password: their account, if they may replace it here.
    pub(super) async fn renewable(&self, typed: &str) -> Result<Option<Account>, LoginError> {
        let Some((directory, person)) = self.changeable_entry(typed).await? else { return Ok(None) };
        self.admission.admit(&person, &self.admission.membership(directory, &person).await?).await.map(Some)
    }

    async fn changeable_entry(&self, typed: &str) -> Result<Option<(&Directory, Person)>, LoginError> {
        let lookup = self.admission.directories().look_up(typed, |_| true).await?;
        lookup.outage.map_or(Ok(()), Err)?;
        Ok(lookup.found.filter(|(directory, _)| directory.settings().allow_password_change))
    }

    /// For someone who cannot sign in first. All that a login checks is checked before the password changes.
    pub(super) async fn renew(
        &self,
        source: &Source,
        typed: &str,
        [old, new]: [&Password; 2],
        code: &str,
        keep: KeepDevices,
    ) -> Result<Account, AccountError> {
        let mut event = Event::begin(source, "account.password", "");
        let work = async {
            let (directory, person) = self.changeable_entry(typed).await?.ok_or(LoginError::UnknownLogin)?;
            event.concerns(&person.login);
            // Before a code is spent on it.
            self.passwords.check_policy(new)?;
            let prove = async {
                directory.check_old_password(&person, old).await?;
                let account =
                    self.admission.admit(&person, &self.admission.membership(directory, &person).await?).await?;
                if self.second_factors.has_recovery_code(&account, code).await? {
                    return Ok((account, true));
                }
                Ok((self.second_factors.spend(source, account, code).await?, false))
            };
            let (account, is_code_unspent) = self.throttle.throttled(source, &person.login, prove).await?;
            let proof = Proof::of(&self.admission.stored(account).await?);
            let account = self.change_in_directory(directory, &person, proof, [old, new], keep).await?;
            // Only now, since the directory may refuse the password.
            Ok(if is_code_unspent { self.second_factors.spend(source, account, code).await? } else { account })
        };
        let result = work.await;
        event.finish(result)
    }

    async fn change_in_directory(
        &self,
        directory: &Directory,
        person: &Person,
        proof: Proof,
        [old, new]: [&Password; 2],
        keep: KeepDevices,
    ) -> Result<Account, AccountError> {
        self.passwords.check_policy(new)?;
        self.editor.proved_account(&proof).await?;
        let work = async {
            directory.change_password(person, old, new).await?;
            // The password has changed, so the tokens must end whatever has become of the proof.
            let (key, terms) = (AccountKey::Id(proof.account), Terms::revoking(Revokes::Password(keep)));
            let own = self.admission.own_password(proof.account, directory, person).await;
            let save = self.editor.modify_with(&key, &terms, |_| Ok((Vec::new(), own.clone())));
            self.sessions.outlast(proof.account, save).await
        };
        self.admission.setting_password(proof.account, Box::pin(work)).await
    }
}
