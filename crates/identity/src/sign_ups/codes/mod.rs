//! Sends one-time codes by mail or SMS, and checks them.

mod mailbox;
mod messages;

use std::sync::Arc;

use crate::clients::settings::CodeSettings;
use crate::keys::Keyring;
use crate::logins::throttle::Throttle;
use crate::outgoing::{Mailer, SmsSender};
use crate::storage::db::Db;
use crate::storage::tickets::Tickets;

pub use mailbox::AddressProof;
pub use messages::{ClientSecret, CodePurpose, CodeRequest};

pub struct Codes {
    pub(crate) db: Db,
    pub(crate) tickets: Arc<Tickets>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) keys: Arc<Keyring>,
    pub(crate) settings: CodeSettings,
    pub(crate) server_name: String,
    pub(crate) mailer: Option<Mailer>,
    pub(crate) sms: Option<SmsSender>,
}
