use chatauth_identity::Identity;
use chatauth_identity::audit::Source;

use super::first_logins::FirstLogins;
use super::settings::TinodeSettings;
use super::wire::Request;

/// What an endpoint works with.
pub struct Call<'a> {
    pub identity: &'a Identity,
    pub settings: &'a TinodeSettings,
    pub first_logins: &'a FirstLogins,
    pub source: Source,
    pub request: Request,
}
