use chatauth_identity::Identity;
use chatauth_identity::audit::Source;
use chatauth_sync::ChatSync;

use super::first_logins::FirstLogins;
use super::settings::TinodeSettings;
use super::wire::Request;

/// What an endpoint works with.
pub struct Call<'a> {
    pub identity: &'a Identity,
    pub settings: &'a TinodeSettings,
    pub first_logins: &'a FirstLogins,
    pub sync: Option<&'a ChatSync>,
    pub source: Source,
    pub request: Request,
}
