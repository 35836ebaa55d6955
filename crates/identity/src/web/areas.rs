//! Composes the areas of this folder.

use std::sync::Arc;

use super::{Admins, AuditTrail, OwnPasswords, PasswordResets, SecondFactors, WebSessions, WebSettings, WebSignIns};
use crate::accounts::Accounts;
use crate::admission::Admission;
use crate::codes::Codes;
use crate::db::Db;
use crate::directory::GroupSet;
use crate::editor::AccountEditor;
use crate::keys::Keyring;
use crate::logins::Logins;
use crate::outgoing::Mailer;
use crate::passwords::Passwords;
use crate::records::Records;
use crate::throttle::Throttle;
use crate::tickets::Tickets;

#[non_exhaustive]
pub struct Web {
    pub sessions: Arc<WebSessions>,
    pub second_factors: Arc<SecondFactors>,
    pub passwords: Arc<OwnPasswords>,
    pub sign_ins: WebSignIns,
    pub resets: PasswordResets,
    pub admins: Admins,
    pub trail: Arc<AuditTrail>,
}

impl Web {
    /// An error names the key at fault by its path in the config file.
    #[expect(clippy::too_many_arguments, reason = "they are all that these areas may touch")]
    pub(crate) fn new(
        db: &Db,
        records: &Arc<Records>,
        tickets: &Arc<Tickets>,
        throttle: &Arc<Throttle>,
        editor: &Arc<AccountEditor>,
        admission: &Arc<Admission>,
        codes: &Arc<Codes>,
        accounts: &Arc<Accounts>,
        logins: &Arc<Logins>,
        keys: &Arc<Keyring>,
        hashing: &Arc<Passwords>,
        settings: WebSettings,
    ) -> Result<Self, String> {
        let groups = GroupSet::new(admission.directories(), &settings.admin_groups)
            .map_err(|complaint| format!("console.admin_groups: {complaint}"))?;
        let mailer = settings
            .smtp
            .as_ref()
            .map(Mailer::new)
            .transpose()
            .map_err(|complaint| format!("console.smtp.{complaint}"))?;
        let trail = Arc::new(AuditTrail::new(db, records, settings.audit_entries.get().into()));
        let sessions = Arc::new(WebSessions {
            db: db.clone(),
            records: records.clone(),
            tickets: tickets.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            keys: keys.clone(),
            settings,
        });
        let second_factors = Arc::new(SecondFactors {
            db: db.clone(),
            records: records.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            logins: logins.clone(),
            sessions: sessions.clone(),
            keys: keys.clone(),
        });
        let passwords = Arc::new(OwnPasswords {
            throttle: throttle.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            accounts: accounts.clone(),
            passwords: hashing.clone(),
            sessions: sessions.clone(),
            second_factors: second_factors.clone(),
        });
        let sign_ins = WebSignIns {
            db: db.clone(),
            tickets: tickets.clone(),
            throttle: throttle.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            logins: logins.clone(),
            sessions: sessions.clone(),
            second_factors: second_factors.clone(),
            passwords: passwords.clone(),
        };
        let resets = PasswordResets {
            db: db.clone(),
            tickets: tickets.clone(),
            throttle: throttle.clone(),
            editor: editor.clone(),
            admission: admission.clone(),
            codes: codes.clone(),
            accounts: accounts.clone(),
            sessions: sessions.clone(),
            mailer,
        };
        let admins = Admins {
            db: db.clone(),
            records: records.clone(),
            admission: admission.clone(),
            accounts: accounts.clone(),
            groups,
        };
        Ok(Self { sessions, second_factors, passwords, sign_ins, resets, admins, trail })
    }
}
