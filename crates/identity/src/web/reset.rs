//! A local user who has forgotten their password gets a link by mail.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;

use super::sessions::{WebSessions, unless_refused};
use crate::accounts::editor::{AccountEditor, KeepDevices, Proof};
use crate::accounts::{Accounts, Update};
use crate::admission::Admission;
use crate::audit::{Event, Source};
use crate::logins::throttle::Throttle;
use crate::model::{Account, AccountKey, Address, Login, Medium, SearchText};
use crate::outgoing::Mailer;
use crate::passwords::Password;
use crate::sign_ups::codes::Codes;
use crate::storage::db::Db;
use crate::storage::tickets::{Content, Tickets, random_name};
use crate::{ClientError, LoginError};

const LIFETIME: Duration = Duration::from_mins(30);

/// A new password revokes the proof, so the link works once, and no earlier link outlives it.
#[derive(Serialize, Deserialize)]
struct Reset {
    proof: Proof,
    sent_to: Address,
}

impl Content for Reset {
    const KIND: &str = "password reset";
}

pub struct PasswordResets {
    pub(super) db: Db,
    pub(super) tickets: Arc<Tickets>,
    pub(super) throttle: Arc<Throttle>,
    pub(super) editor: Arc<AccountEditor>,
    pub(super) admission: Arc<Admission>,
    pub(super) codes: Arc<Codes>,
    pub(super) accounts: Arc<Accounts>,
    pub(super) sessions: Arc<WebSessions>,
    pub(super) mailer: Option<Mailer>,
}

impl PasswordResets {
    pub fn are_offered(&self) -> bool {
        self.mailer.is_some() && self.admission.has_local_accounts()
    }

    /// Mails `page` with a `token` in its query, if `typed` is the login or the mail address of a local account.
    /// The outcome and its timing tell who has an account, so the caller must show neither.
    pub async fn send(&self, source: &Source, typed: &str, mut page: Url) -> Result<(), ClientError> {
        let mut event = Event::begin(source, "account.password.reset_link", "");
        let work = async {
            let mailer = self.mailer.as_ref().filter(|_| self.are_offered());
            let mailer = mailer.ok_or(ClientError::NotConfigured("console.smtp"))?;
            self.throttle.count_for_address::<Reset>(source, LIFETIME).await?;
            let named = Address::parse(Medium::Email, typed);
            let key = named.clone().map(AccountKey::Address).or_else(|| Login::parse(typed).map(AccountKey::Login));
            let account = match (self.db.account(&key.ok_or(LoginError::UnknownLogin)?).await?, &named) {
                (None, Some(address)) => self.sole_account_with(address).await?,
                (account, _) => account,
            };
            let account = account.ok_or(LoginError::UnknownLogin)?;
            event.concerns(&account.login);
            account.usable(self.db.now())?;
            if account.password_hash().is_none() || account.displaced {
                return Err(ClientError::NotAllowed("the account has no password of its own"));
            }
            let entered = account.email.as_ref().and_then(|email| Address::parse(Medium::Email, email));
            let known = || account.trusted_addresses().into_iter().find(|address| address.medium() == Medium::Email);
            let sent_to =
                named.or(entered).or_else(known).ok_or(ClientError::NotAllowed("the account has no mail address"))?;
            self.codes.count_message(source, &sent_to).await?;
            let (secret, reset) = (random_name()?, Reset { proof: Proof::of(&account), sent_to });
            self.db.commit(vec![self.tickets.new_ticket(&secret, &reset, LIFETIME)?]).await?;
            page.query_pairs_mut().append_pair("token", &secret);
            let text = format!(
                "Open this link to choose a new password for {}:\n\n{page}\n\nIt works once, within {} minutes. Give it to \
                 nobody.\nIf you did not ask for it, ignore this message.\n",
                account.login,
                LIFETIME.as_secs() / 60
            );
            mailer.send(reset.sent_to.value(), "Reset your password", &text).await.map_err(ClientError::Undelivered)
        };
        let result = Box::pin(work).await;
        event.finish(result)
    }

    /// No index leads from an address that an operator has entered, and several accounts may have the same.
    async fn sole_account_with(&self, address: &Address) -> Result<Option<Account>, ClientError> {
        let text = SearchText::parse(address.value()).map_err(|_| LoginError::UnknownLogin)?;
        let (mut holders, mut after) = (Vec::new(), None);
        loop {
            let found = self.accounts.search(Some(&text), after, 100).await?;
            let has_it = |account: &Account| {
                account.password_hash().is_some() && !account.displaced && account.trusted_addresses().contains(address)
            };
            holders.extend(found.accounts.into_iter().filter(has_it));
            after = found.next;
            if holders.len() > 1 {
                return Err(ClientError::NotAllowed("several accounts have that address"));
            } else if after.is_none() {
                return Ok(holders.pop());
            }
        }
    }

    /// The account whose password this link may still set.
    pub async fn account_of(&self, token: &str) -> Result<Account, ClientError> {
        Ok(self.opened(token).await?.0)
    }

    /// This signs nobody in, and leaves a second factor in place.
    pub async fn finish(&self, source: &Source, token: &str, password: Password) -> Result<Account, ClientError> {
        self.finish_keeping(source, token, password, KeepDevices::None).await
    }

    /// The same. With [`KeepDevices::All`] nobody is signed out.
    pub async fn finish_keeping(
        &self,
        source: &Source,
        token: &str,
        password: Password,
        keep: KeepDevices,
    ) -> Result<Account, ClientError> {
        let (_, proof) = self.opened(token).await?;
        let (key, update) = (proof.key(), Update { password: Some(password), keep, ..Update::default() });
        Ok(self.sessions.outlast(proof.account, self.accounts.update_on(source, &key, update, Some(proof))).await?)
    }

    async fn opened(&self, token: &str) -> Result<(Account, Proof), ClientError> {
        let Reset { proof, sent_to } = self.tickets.ticket(token).await?.content.ok_or(ClientError::UnknownSession)?;
        let account = unless_refused(self.editor.proved_account(&proof).await)?;
        let account = account
            .filter(|account| account.password_hash().is_some() && account.trusted_addresses().contains(&sent_to));
        Ok((account.ok_or(ClientError::UnknownSession)?, proof))
    }
}
