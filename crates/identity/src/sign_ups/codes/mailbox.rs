//! One-time codes, which show that someone receives what is sent to an address.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::Codes;
use super::messages::{CodePurpose, CodeRequest};
use crate::audit::{Event, Source};
use crate::clients::error::ClientError;
use crate::keys::Digest;
use crate::model::{Address, Medium};
use crate::storage::tickets::{Content, Held, SessionId};
use crate::store::Change;
use crate::time::Timestamp;
use crate::{Unavailable, keys};

const GUESSES: u32 = 5;
const SENDS_PER_SESSION: u32 = 4;
const SESSIONS_PER_ADDRESS: usize = 8;
/// For this long after its end, an expired code is told apart from a wrong one.
const KEPT: Duration = Duration::from_hours(1);

/// Shows that a code for this address was right. The change that relies on it also spends it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AddressProof {
    address: Address,
    code: Digest,
}

impl AddressProof {
    pub fn address(&self) -> &Address {
        &self.address
    }

    fn name(&self) -> String {
        data_encoding::HEXLOWER.encode(&self.code.0)
    }
}

/// All codes for one address, so that a guess by address counts against each of them.
#[derive(Default, Serialize, Deserialize)]
struct Mailbox(Vec<Sent>);

#[derive(Serialize, Deserialize)]
struct Sent {
    session: SessionId,
    purpose: CodePurpose,
    client_secret: Digest,
    attempt: i64,
    sends: u32,
    code: Digest,
    wrong_guesses: u32,
    confirmed: bool,
    expires_at: Timestamp,
    /// The attempts whose messages are on their way. `code` stays the session's code until one of them is delivered.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    resending: Vec<i64>,
}

#[derive(Serialize, Deserialize)]
struct AddressOfSession(Address);

#[derive(Serialize, Deserialize)]
struct SpentMark;

impl Content for Mailbox {
    const KIND: &str = "codes";
}

impl Content for AddressOfSession {
    const KIND: &str = "code session";
}

impl Content for SpentMark {
    const KIND: &str = "spent code";
}

impl Codes {
    /// Sends a code, whether or not an account has the address.
    pub async fn request_code(&self, source: &Source, request: CodeRequest<'_>) -> Result<SessionId, ClientError> {
        let event = Event::begin(source, "code.send", request.address);
        let work = async {
            if !self.can_send(request.address.medium()) {
                return Err(ClientError::NotConfigured(if request.address.medium() == Medium::Email {
                    "public.smtp"
                } else {
                    "public.sms"
                }));
            }
            let code = format!("{:06}", u64::from_le_bytes(keys::random()?) % 1_000_000);
            let (session, is_new) = self.record_code(source, &request, &code).await?;
            if is_new {
                let delivery = self.deliver(&request, session, &code).await;
                self.record_delivery(&request, session, delivery.is_ok().then_some(&code)).await?;
                delivery.map_err(ClientError::Undelivered)?;
            }
            Ok(session)
        };
        event.finish(Box::pin(work).await)
    }

    /// The request's session, and whether `code` is to be sent. [`Self::record_delivery`] must follow if so.
    pub(crate) async fn record_code(
        &self,
        source: &Source,
        request: &CodeRequest<'_>,
        code: &str,
    ) -> Result<(SessionId, bool), ClientError> {
        let client_secret = self.keys.digest("client secret", request.client_secret.0.as_bytes());
        let (lifetime, is_counted) = (self.settings.lifetime.0, AtomicBool::new(false));
        self.tickets
            .settle(request.address, async |mut held: Held<Mailbox>| {
                let (mut mailbox, now) = (held.content.take().unwrap_or_default(), self.db.now());
                let earlier = mailbox.0.iter_mut().find(|sent| {
                    (sent.client_secret, sent.purpose) == (client_secret, request.purpose) && now < sent.expires_at
                });
                let (purpose, attempt, expires_at) = (request.purpose, request.attempt, now.plus(lifetime));
                let (session, pointer) = if let Some(earlier) = earlier {
                    if attempt <= earlier.resending.iter().copied().fold(earlier.attempt, i64::max) {
                        return Ok((Vec::new(), (earlier.session, false)));
                    }
                    if earlier.sends as usize + earlier.resending.len() >= SENDS_PER_SESSION as usize {
                        return Err(ClientError::TooManyAttempts);
                    }
                    earlier.resending.push(attempt);
                    (earlier.session, None)
                } else {
                    let session = SessionId::generate()?;
                    let sent = Sent {
                        session,
                        purpose,
                        client_secret,
                        attempt,
                        sends: 1,
                        code: self.code_digest(session, 1, code),
                        wrong_guesses: 0,
                        confirmed: false,
                        expires_at,
                        resending: Vec::new(),
                    };
                    mailbox.0.insert(0, sent);
                    // The spare room is for messages on their way, which must not push out a code that works.
                    mailbox.0.truncate(2 * SESSIONS_PER_ADDRESS);
                    held.expires_at = expires_at.plus(KEPT);
                    let longest = lifetime.saturating_mul(SENDS_PER_SESSION).saturating_add(KEPT);
                    (
                        session,
                        Some(self.tickets.new_ticket(&session, &AddressOfSession(request.address.clone()), longest)?),
                    )
                };
                if !is_counted.swap(true, Ordering::Relaxed) {
                    self.count_message(source, request.address).await?;
                }
                Ok((
                    std::iter::once(self.tickets.replacement(&held, &mailbox)?).chain(pointer).collect(),
                    (session, true),
                ))
            })
            .await
    }

    /// A delivered code takes the place of its session's earlier one. An attempt that was not delivered is forgotten,
    /// or the client's next try would be taken for a repeat, and send nothing.
    async fn record_delivery(
        &self,
        request: &CodeRequest<'_>,
        session: SessionId,
        delivered: Option<&str>,
    ) -> Result<(), ClientError> {
        self.tickets
            .settle(request.address, async |mut held: Held<Mailbox>| {
                let mut mailbox = held.content.take().unwrap_or_default();
                let Some(place) = mailbox.0.iter().position(|sent| sent.session == session) else {
                    return Ok((Vec::new(), ()));
                };
                let is_crowded = mailbox.0.len() > SESSIONS_PER_ADDRESS;
                let sent = &mut mailbox.0[place];
                let is_resend = sent.resending.contains(&request.attempt);
                sent.resending.retain(|attempt| *attempt != request.attempt);
                match delivered {
                    Some(code) if is_resend => {
                        (sent.attempt, sent.sends) = (sent.attempt.max(request.attempt), sent.sends + 1);
                        (sent.code, sent.wrong_guesses) = (self.code_digest(session, sent.sends, code), 0);
                        sent.confirmed = false;
                        sent.expires_at = self.db.now().plus(self.settings.lifetime.0);
                        held.expires_at = sent.expires_at.plus(KEPT);
                        mailbox.0[..=place].rotate_right(1);
                    }
                    Some(_) if is_crowded => mailbox.0.truncate(SESSIONS_PER_ADDRESS),
                    None if is_resend => {}
                    // A resend that has overtaken this first message keeps the session.
                    None if sent.sends == 1 && sent.resending.is_empty() => drop(mailbox.0.remove(place)),
                    Some(_) | None => return Ok((Vec::new(), ())),
                }
                Ok((vec![self.tickets.replacement(&held, &mailbox)?], ()))
            })
            .await
    }

    /// Checks a typed code. Without a session, any of the address's codes will do.
    pub async fn check_code(
        &self,
        source: &Source,
        address: &Address,
        session: Option<SessionId>,
        code: &str,
    ) -> Result<AddressProof, ClientError> {
        let is_meant =
            |sent: &Sent| sent.purpose == CodePurpose::Typed && session.is_none_or(|session| session == sent.session);
        self.guess(source, address, is_meant, code).await
    }

    /// The recipient confirms a code, so that the client which asked for it can go on with [`Self::confirmed_address`].
    pub async fn confirm_code(
        &self,
        source: &Source,
        session: SessionId,
        client_secret: &str,
        code: &str,
    ) -> Result<Address, ClientError> {
        let (address, _) = self.code_session(session, client_secret).await?;
        Ok(self.guess(source, &address, |sent| sent.session == session, code).await?.address)
    }

    /// The address and purpose of a session that waits for its recipient.
    pub async fn code_session(
        &self,
        session: SessionId,
        client_secret: &str,
    ) -> Result<(Address, CodePurpose), ClientError> {
        self.sent(session, client_secret).await.map(|(address, sent)| (address, sent.purpose))
    }

    /// `None` while the recipient has not confirmed the code.
    pub async fn confirmed_address(
        &self,
        session: SessionId,
        client_secret: &str,
        purpose: CodePurpose,
    ) -> Result<Option<AddressProof>, ClientError> {
        let (address, sent) = self.sent(session, client_secret).await?;
        if sent.purpose != purpose {
            Err(ClientError::UnknownSession)
        } else if sent.expires_at <= self.db.now() {
            Err(ClientError::ExpiredCode)
        } else if sent.confirmed {
            self.unspent(AddressProof { address, code: sent.code }).await.map(Some)
        } else {
            Ok(None)
        }
    }

    /// A proof on an identity server's word. It lasts as long as a code does, so that it cannot outlive its spent mark.
    pub(crate) async fn foreign_proof(
        &self,
        address: Address,
        server: &str,
        verified_at: Timestamp,
    ) -> Result<AddressProof, ClientError> {
        if verified_at.plus(self.settings.lifetime.0) <= self.db.now() {
            return Err(ClientError::ExpiredCode);
        }
        let code = self.keys.digest("foreign proof", format!("{server} {} {address}", verified_at.millis()).as_bytes());
        self.unspent(AddressProof { address, code }).await
    }

    async fn sent(&self, session: SessionId, client_secret: &str) -> Result<(Address, Sent), ClientError> {
        let AddressOfSession(address) =
            self.tickets.ticket(&session).await?.content.ok_or(ClientError::UnknownSession)?;
        let client_secret = self.keys.digest("client secret", client_secret.as_bytes());
        let Mailbox(all) = self.tickets.ticket(&address).await?.content.unwrap_or_default();
        let is_it = |sent: &Sent| {
            (sent.session, sent.client_secret) == (session, client_secret) && sent.purpose != CodePurpose::Typed
        };
        Ok((address, all.into_iter().find(is_it).ok_or(ClientError::UnknownSession)?))
    }

    /// A right guess is saved just as a wrong one is, so that of guesses sent at once only the first few are judged.
    async fn guess(
        &self,
        source: &Source,
        address: &Address,
        is_meant: impl Fn(&Sent) -> bool,
        code: &str,
    ) -> Result<AddressProof, ClientError> {
        let event = Event::begin(source, "code.check", address);
        let judge = async |mut held: Held<Mailbox>| {
            let (mut mailbox, now) = (held.content.take().unwrap_or_default(), self.db.now());
            let mut open: Vec<&mut Sent> =
                mailbox.0.iter_mut().filter(|sent| is_meant(sent) && sent.wrong_guesses < GUESSES).collect();
            let is_right = |sent: &Sent| {
                bool::from(
                    self.code_digest(sent.session, sent.sends, &code.replace(char::is_whitespace, ""))
                        .0
                        .ct_eq(&sent.code.0),
                )
            };
            let verdict = match open.iter().position(|sent| is_right(sent)) {
                _ if open.is_empty() => return Err(ClientError::WrongCode),
                Some(place) if now < open[place].expires_at => {
                    open[place].confirmed = true;
                    Ok(open[place].code)
                }
                place => {
                    for sent in open {
                        sent.wrong_guesses += 1;
                    }
                    Err(place.map_or(ClientError::WrongCode, |_| ClientError::ExpiredCode))
                }
            };
            Ok((vec![self.tickets.replacement(&held, &mailbox)?], verdict))
        };
        let work = async {
            self.unspent(AddressProof { address: address.clone(), code: self.tickets.settle(address, judge).await?? })
                .await
        };
        event.finish(work.await)
    }

    async fn unspent(&self, proof: AddressProof) -> Result<AddressProof, ClientError> {
        if self.tickets.ticket::<SpentMark>(&proof.name()).await?.content.is_some() {
            Err(ClientError::WrongCode)
        } else {
            Ok(proof)
        }
    }

    /// The change that spends a proof. A commit with it is refused if the proof was spent before.
    pub(crate) fn spending(&self, proof: &AddressProof) -> Result<Change, Unavailable> {
        self.tickets.new_ticket(&proof.name(), &SpentMark, self.settings.lifetime.0.saturating_add(KEPT))
    }

    fn code_digest(&self, session: SessionId, sends: u32, code: &str) -> Digest {
        self.keys.digest("code", format!("{session} {sends} {code}").as_bytes())
    }
}
