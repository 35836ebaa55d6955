//! People enrol their own second factor, and get recovery codes with it.

use std::sync::Arc;

use secrecy::SecretString;

use super::recovery_codes::RecoveryCodes;
use crate::accounts::editor::{AccountEditor, Revokes, Terms};
use crate::admission::Admission;
use crate::audit::{Event, Source};
use crate::keys::Keyring;
use crate::logins::Logins;
use crate::model::{Account, Totp, TotpCode};
use crate::second_factors::Purpose;
use crate::sessions::cut_offs::Cause;
use crate::storage::db::Db;
use crate::storage::records::Records;
use crate::web::{SessionCookie, WebSession, WebSessions};
use crate::{AccountError, ClientError, LoginError, Unavailable};

pub struct SecondFactors {
    pub(crate) db: Db,
    pub(crate) records: Arc<Records>,
    pub(crate) editor: Arc<AccountEditor>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) logins: Arc<Logins>,
    pub(crate) sessions: Arc<WebSessions>,
    pub(crate) keys: Arc<Keyring>,
}

impl SecondFactors {
    /// The seed that this session would enrol, in base32.
    pub fn offered_seed(&self, session: &WebSession) -> Result<SecretString, ClientError> {
        Ok(data_encoding::BASE32_NOPAD.encode(&self.offer(session)?).into())
    }

    /// It follows from the cookie, which is stored nowhere and is replaced on enrolment. So every replica offers the
    /// same seed, and nothing is saved until a code confirms it.
    fn offer(&self, session: &WebSession) -> Result<[u8; 20], ClientError> {
        check_recent(session)?;
        let digest = self.keys.digest("offered seed", session.cookie.expose().as_bytes());
        Ok(std::array::from_fn(|place| digest.0[place]))
    }

    /// Enrols the offered seed if `code` is its code. All tokens and other sessions end, since they were got without
    /// it. Returns this session's new cookie, and the recovery codes.
    pub async fn enrol(
        &self,
        source: &Source,
        session: &WebSession,
        code: &str,
    ) -> Result<(SessionCookie, Vec<String>), ClientError> {
        let event = Event::begin(source, "account.totp.enrol", &session.account.login);
        let work = async {
            let (id, seed) = (session.account.id, self.offer(session)?);
            let last_step =
                TotpCode::parse(code).and_then(|code| code.step(&seed, self.db.now())).ok_or(LoginError::WrongCode)?;
            let (recovery, codes) = RecoveryCodes::generate(id, &seed)?;
            let enrol = |account: &mut Account| {
                account.totp = Some(Totp { last_step, ..Totp::new(&self.keys, id, &seed)? });
                Ok((Vec::new(), vec![self.records.put(&id.to_string(), &recovery)?]))
            };
            let terms = Terms { proof: Some(session.proof), revokes: Revokes::Sessions(Cause::SecondFactor) };
            Ok::<_, ClientError>((self.editor.modify_with(&session.proof.key(), &terms, enrol).await?, codes))
        };
        let (account, codes) = event.finish(work.await)?;
        Ok((self.sessions.carry_over(session, &account).await?, codes))
    }

    /// Whether the settings require a second factor of this person.
    pub async fn is_required(&self, account: &Account) -> Result<bool, Unavailable> {
        self.admission.requires_second_factor(account).await
    }

    /// The account's cut-off moves, which ends this session too.
    pub async fn remove(&self, source: &Source, session: &WebSession) -> Result<(), ClientError> {
        self.take_away(source, session).await.map(drop)
    }

    /// The same, but this session goes on under a new cookie.
    pub async fn remove_and_carry_on(
        &self,
        source: &Source,
        session: &WebSession,
    ) -> Result<SessionCookie, ClientError> {
        self.sessions.carry_over(session, &self.take_away(source, session).await?).await
    }

    async fn take_away(&self, source: &Source, session: &WebSession) -> Result<Account, ClientError> {
        let event = Event::begin(source, "account.totp.remove", &session.account.login);
        let work = async {
            check_recent(session)?;
            if self.is_required(&session.account).await? {
                return Err(ClientError::NotAllowed("a second factor is required of this account"));
            }
            let remove = |account: &mut Account| {
                account.totp = None;
                Ok((Vec::new(), vec![self.records.delete::<RecoveryCodes>(&account.id.to_string())?]))
            };
            Ok(self.editor.modify_with(&session.proof.key(), &Terms::relying_on(session.proof), remove).await?)
        };
        event.finish(work.await)
    }

    pub async fn recovery_codes_left(&self, account: &Account) -> Result<usize, Unavailable> {
        let Some(seed) = self.seed_of(account)? else { return Ok(0) };
        let stored = self.records.get::<RecoveryCodes>(&account.id.to_string()).await?;
        Ok(stored.value.map_or(0, |codes| codes.left(&seed)))
    }

    /// New codes in place of the old.
    pub async fn replace_recovery_codes(
        &self,
        source: &Source,
        session: &WebSession,
    ) -> Result<Vec<String>, ClientError> {
        let event = Event::begin(source, "account.recovery_codes", &session.account.login);
        let work = async {
            check_recent(session)?;
            let seed =
                self.seed_of(&session.account)?.ok_or(ClientError::NotAllowed("the account has no second factor"))?;
            let (recovery, codes) = RecoveryCodes::generate(session.account.id, &seed)?;
            let put =
                |account: &mut Account| Ok((Vec::new(), vec![self.records.put(&account.id.to_string(), &recovery)?]));
            self.editor.modify_with(&session.proof.key(), &Terms::relying_on(session.proof), put).await?;
            Ok(codes)
        };
        event.finish(work.await)
    }

    /// Spends an authenticator's code or a recovery code, if the account has a second factor. The caller throttles.
    pub(crate) async fn spend(&self, source: &Source, account: Account, typed: &str) -> Result<Account, LoginError> {
        let code = TotpCode::parse(typed);
        let Some(seed) = self.seed_of(&account)?.filter(|_| code.is_none() && !typed.trim().is_empty()) else {
            return self.logins.second_factor(account, code, Purpose::Browser).await;
        };
        let plan = || async {
            let stored = self.records.get::<RecoveryCodes>(&account.id.to_string()).await?;
            let rest =
                stored.value.as_ref().and_then(|codes| codes.without(&seed, typed)).ok_or(LoginError::WrongCode)?;
            Ok::<_, LoginError>((vec![self.records.replace(&stored, &rest)?], ()))
        };
        self.records.commit_planned(plan).await?;
        let account = self.logins.seen(account);
        Ok(Event::begin(source, "account.recovery_code.use", &account.login).finish(Ok::<_, AccountError>(account))?)
    }

    /// Whether `typed` is one of the account's unspent recovery codes. The caller throttles.
    pub(crate) async fn has_recovery_code(&self, account: &Account, typed: &str) -> Result<bool, Unavailable> {
        let Some(seed) = self.seed_of(account)? else { return Ok(false) };
        let stored = self.records.get::<RecoveryCodes>(&account.id.to_string()).await?;
        Ok(stored.value.is_some_and(|codes| codes.without(&seed, typed).is_some()))
    }

    fn seed_of(&self, account: &Account) -> Result<Option<Vec<u8>>, Unavailable> {
        account.totp.as_ref().map(|totp| self.keys.open(account.id.0.as_bytes(), &totp.seed)).transpose()
    }
}

fn check_recent(session: &WebSession) -> Result<(), ClientError> {
    session.is_recent.then_some(()).ok_or(ClientError::NotAllowed("this needs a recent sign-in"))
}
