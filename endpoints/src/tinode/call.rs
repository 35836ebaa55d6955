use chatauth_identity::audit::{self, Source};
use chatauth_identity::{AccountError, Identity, PolicyError};
use chatauth_sync::ChatSync;

use super::first_logins::FirstLogins;
use super::settings::{Switches, TinodeSettings};
use super::wire::{Failure, Request};

const CLOSED: PolicyError = PolicyError::Profile("sign-up is closed by tinode.sign_up");

/// What an endpoint works with.
pub struct Call<'a> {
    pub identity: &'a Identity,
    pub settings: &'a TinodeSettings,
    pub switches: Switches,
    pub first_logins: &'a FirstLogins,
    pub sync: Option<&'a ChatSync>,
    pub source: Source,
    pub request: Request,
}

impl Call<'_> {
    pub fn check_sign_up(&self) -> Result<(), Failure> {
        self.identity.admission.check_local_accounts()?;
        if self.switches.sign_up {
            return Ok(());
        }
        audit::record(&self.source, "account.create", "", Err(&AccountError::from(CLOSED)));
        Err(Failure::Denied)
    }
}
