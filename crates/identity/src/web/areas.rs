//! Composes the areas of this folder.

use std::sync::Arc;

use super::{Admins, AuditTrail, OwnPasswords, PasswordResets, SecondFactors, WebSessions, WebSettings, WebSignIns};
use crate::accounts::Accounts;
use crate::directory::GroupSet;
use crate::logins::Logins;
use crate::outgoing::Mailer;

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
    pub(crate) fn new(logins: &Arc<Logins>, accounts: &Arc<Accounts>, settings: WebSettings) -> Result<Self, String> {
        let Accounts { db, throttle, editor, admission, codes, keys, passwords, .. } = &**accounts;
        let (records, tickets) = (&admission.records, &admission.tickets);
        let groups = GroupSet::new(admission.directories(), &settings.admin_groups)
            .map_err(|complaint| format!("console.admin_groups: {complaint}"))?;
        let mailer = settings
            .smtp
            .as_ref()
            .map(Mailer::new)
            .transpose()
            .map_err(|complaint| format!("console.smtp.{complaint}"))?;
        let trail = Arc::new(AuditTrail::new(db, records, settings.audit_entries.get().into()));
        let sessions = Arc::new(area!(WebSessions { db, records, tickets, editor, admission, keys; settings }));
        let second_factors = Arc::new(area!(SecondFactors { db, records, editor, admission, logins, sessions, keys; }));
        let passwords = Arc::new(
            area!(OwnPasswords { throttle, editor, admission, accounts, passwords, sessions, second_factors; }),
        );
        let sign_ins = area!(WebSignIns { db, tickets, throttle, editor, admission, logins, sessions, second_factors, passwords; });
        let resets =
            area!(PasswordResets { db, tickets, throttle, editor, admission, codes, accounts, sessions; mailer });
        let admins = area!(Admins { db, records, admission, accounts; groups });
        Ok(Self { sessions, second_factors, passwords, sign_ins, resets, admins, trail })
    }
}
