//! Verifies mail addresses and phone numbers, and gives them to accounts.

mod operator;
mod verification;
mod verified;

use std::sync::Arc;

use crate::codes::Codes;
use crate::db::Db;
use crate::editor::AccountEditor;
use crate::outgoing::IdentityServer;
use crate::sign_ups::SignUps;

pub struct Addresses {
    db: Db,
    editor: Arc<AccountEditor>,
    codes: Arc<Codes>,
    sign_ups: Arc<SignUps>,
    server_name: String,
    identity_servers: Vec<IdentityServer>,
}

impl Addresses {
    pub(crate) fn new(
        db: &Db,
        editor: &Arc<AccountEditor>,
        codes: &Arc<Codes>,
        sign_ups: &Arc<SignUps>,
        server_name: String,
        identity_servers: Vec<IdentityServer>,
    ) -> Self {
        Self {
            db: db.clone(),
            editor: editor.clone(),
            codes: codes.clone(),
            sign_ups: sign_ups.clone(),
            server_name,
            identity_servers,
        }
    }
}
