//! Verifies mail addresses and phone numbers, and gives them to accounts.

mod operator;
mod verification;
mod verified;

use std::sync::Arc;

use crate::accounts::editor::AccountEditor;
use crate::outgoing::IdentityServer;
use crate::sign_ups::SignUps;
use crate::sign_ups::codes::Codes;
use crate::storage::db::Db;

pub struct Addresses {
    pub(crate) db: Db,
    pub(crate) editor: Arc<AccountEditor>,
    pub(crate) codes: Arc<Codes>,
    pub(crate) sign_ups: Arc<SignUps>,
    pub(crate) server_name: String,
    pub(crate) identity_servers: Vec<IdentityServer>,
}
