//! Sends one-time codes by mail or SMS, and checks them.

mod mailbox;
mod messages;

use std::sync::Arc;

use crate::client_settings::CodeSettings;
use crate::db::Db;
use crate::keys::Keyring;
use crate::outgoing::{Mailer, SmsSender};
use crate::throttle::Throttle;
use crate::tickets::Tickets;

pub use mailbox::AddressProof;
pub use messages::{ClientSecret, CodePurpose, CodeRequest};

pub struct Codes {
    db: Db,
    tickets: Arc<Tickets>,
    throttle: Arc<Throttle>,
    keys: Arc<Keyring>,
    settings: CodeSettings,
    server_name: String,
    mailer: Option<Mailer>,
    sms: Option<SmsSender>,
}

impl Codes {
    #[expect(clippy::too_many_arguments, reason = "they are all that this area may touch")]
    pub(crate) fn new(
        db: &Db,
        tickets: &Arc<Tickets>,
        throttle: &Arc<Throttle>,
        keys: &Arc<Keyring>,
        settings: CodeSettings,
        server_name: String,
        mailer: Option<Mailer>,
        sms: Option<SmsSender>,
    ) -> Self {
        Self {
            db: db.clone(),
            tickets: tickets.clone(),
            throttle: throttle.clone(),
            keys: keys.clone(),
            settings,
            server_name,
            mailer,
            sms,
        }
    }
}
