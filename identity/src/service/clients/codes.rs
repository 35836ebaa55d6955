//! One-time codes, which show that someone receives what is sent to an address.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::tickets::{Content, Held};
use super::{ClientError, CodePurpose, CodeRequest, SessionId};
use crate::Unavailable;
use crate::audit::{Event, Source};
use crate::keys::{self, Digest};
use crate::model::{Address, Medium};
use crate::service::Identity;
use crate::store::Change;
use crate::time::Timestamp;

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

impl Identity {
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
            if is_new && let Err(cause) = self.deliver(&request, session, &code).await {
                // Or the client's next try would be taken for a repeat, and send nothing.
                self.settle(request.address, async |mut held: Held<Mailbox>| {
                    let mut mailbox = held.content.take().unwrap_or_default();
                    mailbox.0.retain(|sent| sent.session != session);
                    Ok((vec![self.replacement(&held, &mailbox)?], ()))
                })
                .await?;
                return Err(ClientError::Undelivered(cause));
            }
            Ok(session)
        };
        event.finish(Box::pin(work).await)
    }

    /// The request's session, and whether `code` is now its code.
    pub(super) async fn record_code(
        &self,
        source: &Source,
        request: &CodeRequest<'_>,
        code: &str,
    ) -> Result<(SessionId, bool), ClientError> {
        let client_secret = self.keys.digest("client secret", request.client_secret.0.as_bytes());
        let (lifetime, mut is_counted) = (self.settings.clients.codes.lifetime.0, false);
        self.settle(request.address, async |mut held: Held<Mailbox>| {
            let (mut mailbox, now) = (held.content.take().unwrap_or_default(), self.now());
            let place = mailbox.0.iter().position(|sent| {
                (sent.client_secret, sent.purpose) == (client_secret, request.purpose) && now < sent.expires_at
            });
            let (session, sends) = match place.map(|place| mailbox.0.remove(place)) {
                Some(earlier) if request.attempt <= earlier.attempt => {
                    return Ok((Vec::new(), (earlier.session, false)));
                }
                Some(earlier) if earlier.sends >= SENDS_PER_SESSION => return Err(ClientError::TooManyAttempts),
                Some(earlier) => (earlier.session, earlier.sends + 1),
                None => (SessionId::generate()?, 1),
            };
            if !std::mem::replace(&mut is_counted, true) {
                self.count_message(source, request.address).await?;
            }
            let (purpose, attempt, expires_at) = (request.purpose, request.attempt, now.plus(lifetime));
            let code = self.code_digest(session, sends, code);
            mailbox.0.insert(
                0,
                Sent {
                    session,
                    purpose,
                    client_secret,
                    attempt,
                    sends,
                    code,
                    wrong_guesses: 0,
                    confirmed: false,
                    expires_at,
                },
            );
            mailbox.0.truncate(SESSIONS_PER_ADDRESS);
            held.expires_at = expires_at.plus(KEPT);
            let pointer = || {
                self.new_ticket(
                    &session,
                    &AddressOfSession(request.address.clone()),
                    lifetime.saturating_mul(SENDS_PER_SESSION).saturating_add(KEPT),
                )
            };
            let changes = std::iter::once(self.replacement(&held, &mailbox)).chain((sends == 1).then(pointer));
            Ok((changes.collect::<Result<_, _>>()?, (session, true)))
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
        } else if sent.expires_at <= self.now() {
            Err(ClientError::ExpiredCode)
        } else if sent.confirmed {
            self.unspent(AddressProof { address, code: sent.code }).await.map(Some)
        } else {
            Ok(None)
        }
    }

    /// A proof on an identity server's word. It lasts as long as a code does, so that it cannot outlive its spent mark.
    pub(super) async fn foreign_proof(
        &self,
        address: Address,
        server: &str,
        verified_at: Timestamp,
    ) -> Result<AddressProof, ClientError> {
        if verified_at.plus(self.settings.clients.codes.lifetime.0) <= self.now() {
            return Err(ClientError::ExpiredCode);
        }
        let code = self.keys.digest("foreign proof", format!("{server} {} {address}", verified_at.millis()).as_bytes());
        self.unspent(AddressProof { address, code }).await
    }

    async fn sent(&self, session: SessionId, client_secret: &str) -> Result<(Address, Sent), ClientError> {
        let AddressOfSession(address) = self.ticket(&session).await?.content.ok_or(ClientError::UnknownSession)?;
        let client_secret = self.keys.digest("client secret", client_secret.as_bytes());
        let Mailbox(all) = self.ticket(&address).await?.content.unwrap_or_default();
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
            let (mut mailbox, now) = (held.content.take().unwrap_or_default(), self.now());
            let mut open: Vec<&mut Sent> =
                mailbox.0.iter_mut().filter(|sent| is_meant(sent) && sent.wrong_guesses < GUESSES).collect();
            let is_right =
                |sent: &Sent| bool::from(self.code_digest(sent.session, sent.sends, code.trim()).0.ct_eq(&sent.code.0));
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
            Ok((vec![self.replacement(&held, &mailbox)?], verdict))
        };
        let work = async {
            self.unspent(AddressProof { address: address.clone(), code: self.settle(address, judge).await?? }).await
        };
        event.finish(work.await)
    }

    async fn unspent(&self, proof: AddressProof) -> Result<AddressProof, ClientError> {
        if self.ticket::<SpentMark>(&proof.name()).await?.content.is_some() {
            Err(ClientError::WrongCode)
        } else {
            Ok(proof)
        }
    }

    /// The change that spends a proof. A commit with it is refused if the proof was spent before.
    pub(in crate::service) fn spending(&self, proof: &AddressProof) -> Result<Change, Unavailable> {
        self.new_ticket(&proof.name(), &SpentMark, self.settings.clients.codes.lifetime.0.saturating_add(KEPT))
    }

    fn code_digest(&self, session: SessionId, sends: u32, code: &str) -> Digest {
        self.keys.digest("code", format!("{session} {sends} {code}").as_bytes())
    }
}
