//! Addresses that a client names by a verification's session, and logins by address.

use super::{AddressProof, ClientError, CodePurpose, CodeRequest, Session, SessionId};
use crate::audit::{Event, Source};
use crate::model::{Account, Address, UserId};
use crate::outgoing::{IdentityServer, Verification};
use crate::passwords::Password;
use crate::service::Identity;
use crate::service::second_factor::Purpose;
use crate::store::Index;
use crate::{AccountError, LoginError};

/// Who someone says they are.
#[derive(Debug, Clone)]
pub enum Claim {
    /// As typed.
    Name(String),
    Address(Address),
}

impl Identity {
    /// An address that no account has verified is tried as a name. So it costs and answers as an
    /// unknown name does, and a directory can know it as an alias.
    pub async fn login_as(&self, source: &Source, claim: Claim, password: Password) -> Result<Account, LoginError> {
        let login = match claim {
            Claim::Name(typed) => typed,
            Claim::Address(address) => match self.account_with_address(&address).await? {
                Some(account) if !account.displaced => account.login.to_string(),
                _ => address.value().to_owned(),
            },
        };
        let mut event = Event::begin(source, "login", "");
        let accepted = Box::pin(self.prove_password(&mut event, &login, &password, Purpose::Device)).await;
        event.finish(accepted)?.account.ok_or(LoginError::UnknownLogin)
    }

    /// Sends a code, unless its purpose cannot be met. For a reset it does not tell whether an account has the address.
    pub async fn begin_verification(
        &self,
        source: &Source,
        request: CodeRequest<'_>,
    ) -> Result<SessionId, ClientError> {
        if request.purpose == CodePurpose::Register {
            self.check_registration_open()?;
        }
        if request.purpose != CodePurpose::ResetPassword && self.account_with_address(request.address).await?.is_some()
        {
            return Err(AccountError::Taken(Index::Address).into());
        }
        self.request_code(source, request).await
    }

    /// `None` while the recipient has not confirmed the verification.
    pub async fn verified_address(
        &self,
        claim: &Verification,
        purpose: CodePurpose,
    ) -> Result<Option<AddressProof>, ClientError> {
        if let Ok(session) = claim.session.parse() {
            match self.confirmed_address(session, &claim.client_secret, purpose).await {
                Err(ClientError::UnknownSession) => {}
                ours => return ours,
            }
        }
        // An identity server's message does not say what it allows, so it must not hand an account over.
        let server = self.identity_server(claim).filter(|_| purpose != CodePurpose::ResetPassword);
        let server = server.ok_or(ClientError::WrongCode)?;
        let Some((address, verified_at)) = server.verified(claim).await? else { return Ok(None) };
        self.foreign_proof(address, &server.name, verified_at).await.map(Some)
    }

    /// The identity server that a client names, if the operator has listed it.
    pub fn identity_server(&self, claim: &Verification) -> Option<&IdentityServer> {
        let name = claim.server.as_deref()?;
        self.outgoing.identity_servers.iter().find(|server| server.name.eq_ignore_ascii_case(name))
    }

    /// Gives the account the verified address and, with `publish_at`, binds it there first.
    pub async fn adopt_address(
        &self,
        source: &Source,
        session: &Session,
        claim: &Verification,
        publish_at: Option<&IdentityServer>,
    ) -> Result<(), ClientError> {
        let proof = self.verified_address(claim, CodePurpose::AddAddress).await?.ok_or(ClientError::WrongCode)?;
        if let Some(server) = publish_at {
            if self.account_with_address(proof.address()).await?.is_some_and(|holder| holder.id != session.account.id) {
                return Err(AccountError::Taken(Index::Address).into());
            }
            if !server.bind(claim, &UserId::of(&session.account.login, &self.settings.clients.server_name)).await? {
                return Err(ClientError::WrongCode);
            }
        }
        self.add_address(source, session, &proof).await.map(drop)
    }
}
