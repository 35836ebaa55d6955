//! Addresses that a client names by a verification's session.

use super::Addresses;
use crate::AccountError;
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::model::UserId;
use crate::outgoing::{IdentityServer, Verification};
use crate::sessions::tokens::Session;
use crate::sign_ups::codes::{AddressProof, CodePurpose, CodeRequest};
use crate::storage::tickets::SessionId;
use crate::store::Index;

impl Addresses {
    /// Sends a code, unless its purpose cannot be met. For a reset it does not tell whether an account has the address.
    pub async fn begin_verification(
        &self,
        source: &Source,
        request: CodeRequest<'_>,
    ) -> Result<SessionId, ClientError> {
        if request.purpose == CodePurpose::Register {
            self.sign_ups.check_registration_open()?;
        }
        if request.purpose != CodePurpose::ResetPassword && self.account_with_address(request.address).await?.is_some()
        {
            return Err(AccountError::Taken(Index::Address).into());
        }
        self.codes.request_code(source, request).await
    }

    /// `None` while the recipient has not confirmed the verification.
    pub async fn verified_address(
        &self,
        verification: &Verification,
        purpose: CodePurpose,
    ) -> Result<Option<AddressProof>, ClientError> {
        if let Ok(session) = verification.session.parse() {
            match self.codes.confirmed_address(session, &verification.client_secret, purpose).await {
                Err(ClientError::UnknownSession) => {}
                ours => return ours,
            }
        }
        // An identity server's message does not say what it allows, so it must not hand an account over.
        let server = self.identity_server(verification).filter(|_| purpose != CodePurpose::ResetPassword);
        let server = server.ok_or(ClientError::WrongCode)?;
        let Some((address, verified_at)) = server.verified(verification).await? else { return Ok(None) };
        self.codes.foreign_proof(address, &server.name, verified_at).await.map(Some)
    }

    /// The identity server that a client names, if the operator has listed it.
    pub fn identity_server(&self, verification: &Verification) -> Option<&IdentityServer> {
        let name = verification.server.as_deref()?;
        self.identity_servers.iter().find(|server| server.name.eq_ignore_ascii_case(name))
    }

    /// Gives the account the verified address and, with `publish_at`, binds it there first.
    pub async fn adopt_address(
        &self,
        source: &Source,
        session: &Session,
        verification: &Verification,
        publish_at: Option<&IdentityServer>,
    ) -> Result<(), ClientError> {
        let proof =
            self.verified_address(verification, CodePurpose::AddAddress).await?.ok_or(ClientError::WrongCode)?;
        if let Some(server) = publish_at {
            if self.account_with_address(proof.address()).await?.is_some_and(|holder| holder.id != session.account.id) {
                return Err(AccountError::Taken(Index::Address).into());
            }
            if !server.bind(verification, &UserId::of(&session.account.login, &self.server_name)).await? {
                return Err(ClientError::WrongCode);
            }
        }
        self.add_address(source, session, &proof).await.map(drop)
    }

    pub(crate) fn has_identity_servers(&self) -> bool {
        !self.identity_servers.is_empty()
    }
}
