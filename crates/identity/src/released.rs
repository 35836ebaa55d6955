//! Names that an earlier release had. Each method of `Identity` here forwards to its area.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use secrecy::SecretString;
use url::Url;

use crate::accounts::{NewAccount, Update};
use crate::admission::PreferredSource;
use crate::audit::Source;
use crate::clients::error::ClientError;
use crate::clients::interactive::{Answer, Attempt, ChallengeError, Permit, Prompt, Stage};
use crate::clients::oidc::{Confirmation, OidcIntent};
use crate::clients::rooms::{NewRoom, RoomError};
use crate::consumers::{Caller, CallerProof};
use crate::directory::Photo;
use crate::identity::Identity;
use crate::logins::{Accepted, Identifier, Secret};
use crate::model::{
    Account, AccountId, AccountKey, Address, Consumer, ConsumerName, Device, Group, Login, Medium, TinodeGrant,
    TokenSecret, TotpCode, Uid, UserId,
};
use crate::outgoing::{CaptchaSettings, IdentityServer, Provider, Verification};
use crate::passwords::{Password, PasswordHash};
use crate::sessions::tokens::{Issued, NewDevice, Session, SignedIn};
use crate::sign_ups::SignUp;
use crate::sign_ups::codes::{AddressProof, CodePurpose, CodeRequest};
use crate::storage::tickets::SessionId;
use crate::transfer::{Export, Item, Pass, Verdict};
use crate::{AccountError, CallerError, ConsumerError, LoginError, Unavailable};

pub use crate::model::EntryRef as DirectoryLink;
pub use crate::outgoing::SmsSender as Texter;
pub use crate::{Identifier as Claim, PreferredSource as Namesake, RequestOptions as Wishes};

pub mod checkup {
    pub use crate::diagnosis::{Diagnosis as Checkup, Finding};
}

macro_rules! forward {
    (to $area:ident: $(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        #[doc(hidden)]
        #[deprecated = "call the area"]
        impl Identity {
            $(pub fn $name(&self, $($argument: $type),*) -> $result {
                self.$area.$name($($argument),*)
            })*
        }
    };
    (async to $area:ident: $(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        #[doc(hidden)]
        #[deprecated = "call the area"]
        impl Identity {
            $(pub async fn $name(&self, $($argument: $type),*) -> $result {
                self.$area.$name($($argument),*).await
            })*
        }
    };
}

forward! { to throttle:
    fn count_request(address: IpAddr, per_minute: u32) -> Result<(), Duration>;
}

forward! { async to throttle:
    fn unlock(source: &Source, key: &AccountKey) -> Result<Account, AccountError>;
}

forward! { to consumers:
    fn consumer_secret(consumer: &Consumer) -> Result<SecretString, Unavailable>;
}

forward! { async to consumers:
    fn check_caller(proof: CallerProof<'_>) -> Result<Arc<Caller>, CallerError>;
    fn consumer(name: &ConsumerName) -> Result<Consumer, ConsumerError>;
    fn consumers(after: Option<&ConsumerName>, limit: usize) -> Result<Vec<Consumer>, Unavailable>;
    fn create_consumer(source: &Source, name: &ConsumerName, groups: Option<Vec<Group>>)
        -> Result<Consumer, ConsumerError>;
    fn grant(source: &Source, name: &ConsumerName, groups: Vec<Group>) -> Result<Consumer, ConsumerError>;
    fn rotate(source: &Source, name: &ConsumerName) -> Result<Consumer, ConsumerError>;
    fn delete_consumer(source: &Source, name: &ConsumerName) -> Result<Consumer, ConsumerError>;
}

forward! { to admission:
    fn check_local_accounts() -> Result<(), AccountError>;
}

forward! { async to admission:
    fn locate(key: AccountKey, preferred: PreferredSource) -> Result<AccountKey, AccountError>;
    fn photo(account: &Account) -> Option<Photo>;
}

forward! { async to tokens:
    fn issue_openid_token(source: &Source, session: &Session) -> Result<Issued, ClientError>;
    fn openid_user(secret: &TokenSecret) -> Result<UserId, LoginError>;
    fn integration_token_for_own(source: &Source, openid: &TokenSecret) -> Result<Issued, LoginError>;
    fn integration_token_for_stranger(source: &Source, server_name: &str, answer: Result<UserId, LoginError>)
        -> Result<Issued, LoginError>;
    fn integration_user(secret: &TokenSecret) -> Result<String, LoginError>;
    fn end_integration_token(source: &Source, secret: &TokenSecret) -> Result<(), LoginError>;
    fn open_device(source: &Source, proved: Account, new: &NewDevice) -> Result<SignedIn, ClientError>;
    fn session(secret: &TokenSecret) -> Result<Session, LoginError>;
    fn logout(source: &Source, session: &Session) -> Result<(), ClientError>;
    fn devices(session: &Session) -> Result<Vec<Device>, Unavailable>;
    fn rename_device(source: &Source, session: &Session, id: &str, name: Option<String>) -> Result<bool, ClientError>;
    fn issue_tinode_token(source: &Source, grant: TinodeGrant, lifetime: Option<Duration>)
        -> Result<Issued, AccountError>;
}

forward! { to codes:
    fn can_send(medium: Medium) -> bool;
}

forward! { async to codes:
    fn request_code(source: &Source, request: CodeRequest<'_>) -> Result<SessionId, ClientError>;
    fn check_code(source: &Source, address: &Address, session: Option<SessionId>, code: &str)
        -> Result<AddressProof, ClientError>;
    fn confirm_code(source: &Source, session: SessionId, client_secret: &str, code: &str)
        -> Result<Address, ClientError>;
    fn code_session(session: SessionId, client_secret: &str) -> Result<(Address, CodePurpose), ClientError>;
    fn confirmed_address(session: SessionId, client_secret: &str, purpose: CodePurpose)
        -> Result<Option<AddressProof>, ClientError>;
}

forward! { to accounts:
    fn is_reserved(login: &Login) -> bool;
}

forward! { async to accounts:
    fn account(key: &AccountKey) -> Result<Account, AccountError>;
    fn accounts(after: Option<AccountId>, limit: usize) -> Result<Vec<Account>, Unavailable>;
    fn check_available(login: &Login) -> Result<(), AccountError>;
    fn create(source: &Source, new: NewAccount) -> Result<Account, AccountError>;
    fn set_suspended(source: &Source, key: &AccountKey, suspended: bool) -> Result<Account, AccountError>;
    fn deactivate(source: &Source, key: &AccountKey) -> Result<Account, AccountError>;
    fn relink(source: &Source, key: &AccountKey, uid: Uid) -> Result<Account, AccountError>;
    fn unlink(source: &Source, key: &AccountKey) -> Result<Account, AccountError>;
    fn release(source: &Source, key: &AccountKey) -> Result<(), AccountError>;
    fn delete(source: &Source, key: &AccountKey) -> Result<(), AccountError>;
    fn hash_new_password(password: &Password) -> Result<PasswordHash, AccountError>;
    fn enrol_totp(source: &Source, key: &AccountKey) -> Result<(Account, SecretString), AccountError>;
    fn remove_totp(source: &Source, key: &AccountKey) -> Result<Account, AccountError>;
    fn update(source: &Source, key: &AccountKey, update: Update) -> Result<Account, AccountError>;
}

forward! { to sign_ups:
    fn check_registration_open() -> Result<(), ClientError>;
    fn sign_up_needs_address() -> bool;
}

forward! { async to sign_ups:
    fn register(source: &Source, sign_up: SignUp, device: Option<&NewDevice>)
        -> Result<(Account, Option<SignedIn>), ClientError>;
    fn register_bot(source: &Source, owner: &Session, login: Option<Login>, name: Option<String>, device: &NewDevice)
        -> Result<SignedIn, ClientError>;
}

forward! { to addresses:
    fn check_recent(session: &Session) -> Result<(), ClientError>;
    fn identity_server(verification: &Verification) -> Option<&IdentityServer>;
}

forward! { async to addresses:
    fn account_with_address(address: &Address) -> Result<Option<Account>, Unavailable>;
    fn add_address(source: &Source, session: &Session, proof: &AddressProof) -> Result<Account, ClientError>;
    fn recheck_address(login: &Login, proof: &AddressProof) -> Result<(), ClientError>;
    fn remove_address(source: &Source, key: &AccountKey, address: &Address) -> Result<Account, AccountError>;
    fn begin_verification(source: &Source, request: CodeRequest<'_>) -> Result<SessionId, ClientError>;
    fn verified_address(verification: &Verification, purpose: CodePurpose) -> Result<Option<AddressProof>, ClientError>;
    fn adopt_address(source: &Source, session: &Session, verification: &Verification, publish_at: Option<&IdentityServer>)
        -> Result<(), ClientError>;
}

forward! { async to logins:
    fn login_as(source: &Source, identifier: Identifier, password: Password) -> Result<Account, LoginError>;
    fn login(source: &Source, secret: &Secret) -> Result<Accepted, LoginError>;
    fn link(source: &Source, secret: &Secret, uid: Uid) -> Result<(), AccountError>;
}

forward! { async to by_name:
    fn login_by_name(source: &Source, login: &Login, password: &Password) -> Result<Account, LoginError>;
    fn exists(login: &Login) -> Result<bool, Unavailable>;
    fn set_password_by_name(source: &Source, login: &Login, password: Password) -> Result<(), AccountError>;
    fn delete_by_name(source: &Source, login: &Login, password: Option<&Password>) -> Result<(), AccountError>;
}

forward! { async to sign_ins:
    fn open_sign_in() -> Result<SessionId, ClientError>;
    fn login_with_code(source: &Source, sign_in: SessionId, address: &Address, typed: &str)
        -> Result<Account, ClientError>;
    fn issue_operator_token(source: &Source, key: &AccountKey) -> Result<Issued, AccountError>;
    fn collect_sign_in(id: SessionId) -> Result<Option<Account>, ClientError>;
}

forward! { to oidc:
    fn providers() -> &[Provider];
    fn provider(name: &str) -> Result<&Provider, ClientError>;
}

forward! { async to oidc:
    fn provider_for(uri: &str) -> Result<&Provider, ClientError>;
    fn begin_oidc(source: &Source, provider: &Provider, intent: OidcIntent) -> Result<Url, ClientError>;
    fn oidc_callback(source: &Source, state: &str, code: Option<&str>) -> Result<Confirmation, ClientError>;
    fn oidc_confirmation(token: &str) -> Result<Confirmation, ClientError>;
    fn confirm_oidc(source: &Source, token: &str, code: Option<TotpCode>) -> Result<OidcIntent, ClientError>;
    fn decline_oidc(token: &str) -> Result<(), ClientError>;
    fn connect_subject(source: &Source, key: &AccountKey, provider: &str, subject: Option<&str>)
        -> Result<Account, AccountError>;
}

forward! { to interactive:
    fn captcha() -> Option<&CaptchaSettings>;
}

forward! { async to interactive:
    fn authorise(source: &Source, attempt: Attempt<'_>) -> Result<Permit, ChallengeError>;
    fn set_password_interactively(source: &Source, attempt: Attempt<'_>) -> Result<(), ChallengeError>;
    fn prompt(source: &Source, name: &str, stage: Stage, answer: Option<Answer>) -> Result<Prompt, ChallengeError>;
    fn begin_provider_stage(source: &Source, name: &str, provider: &str, return_to: String)
        -> Result<Url, ChallengeError>;
}

forward! { async to rooms:
    fn create_room(source: &Source, token: &TokenSecret, room: NewRoom) -> Result<String, RoomError>;
}

forward! { async to transfer:
    fn export(source: &Source) -> Result<Export, AccountError>;
    fn import(source: &Source, items: Vec<Item>, pass: Pass) -> Result<Vec<Verdict>, AccountError>;
}

#[doc(hidden)]
#[deprecated = "call the area"]
impl Identity {
    pub async fn check_claimable(&self, login: &Login) -> Result<(), AccountError> {
        self.accounts.check_free_for_sign_up(login).await
    }

    pub async fn close_devices(
        &self,
        source: &Source,
        session: &Session,
        ends: impl Fn(&Device) -> bool,
    ) -> Result<(), ClientError> {
        self.tokens.close_devices(source, session, ends).await
    }

    pub fn providers_of(&self, account: &Account) -> impl Iterator<Item = &Provider> {
        self.interactive.providers_of(account)
    }
}

#[cfg(test)]
#[expect(deprecated, reason = "it tests them")]
mod tests {
    use super::*;
    use crate::testing::{Core, SOURCE, login};

    #[tokio::test]
    async fn the_released_methods_can_run_on_another_thread() {
        let core = Core::start().await;
        let identity = core.identity;
        let work = async move {
            let (password, key) = (Password::new("right password"), AccountKey::Login(login("alice")));
            let account = identity.create(SOURCE, NewAccount::new(login("alice"), password)).await.unwrap();
            let signed_in = identity.open_device(SOURCE, account, &NewDevice::default()).await.unwrap();
            identity.set_suspended(SOURCE, &key, true).await.unwrap();
            identity.sweep().await.unwrap();
            identity.session(&signed_in.token).await.map(drop)
        };
        assert_eq!(tokio::spawn(work).await.unwrap(), Err(LoginError::UnknownToken));
    }
}
