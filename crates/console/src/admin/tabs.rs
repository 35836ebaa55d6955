//! The navigation that all admin pages share.

use crate::frame::{Admin, Frame, Outcome, Role, Tab};
use crate::paths;

pub(super) const ACCOUNTS: &str = "/admin/accounts";
pub(super) const AUDIT: &str = "/admin/audit";
pub(super) const CONSUMERS: &str = "/admin/consumers";
pub(super) const DOCTOR: &str = "/admin/doctor";
pub(super) const SYNC: &str = "/admin/sync";

const TABS: &[Tab] = &[
    (paths::ADMIN, "Status"),
    (ACCOUNTS, "Accounts"),
    (DOCTOR, "Login check"),
    (SYNC, "Sync"),
    (CONSUMERS, "Consumers"),
    (paths::ACCESS, "Access report"),
    (AUDIT, "Audit trail"),
];
const HELP_DESK_TABS: &[Tab] = &[TABS[0], TABS[1], TABS[2], TABS[6]];

impl Admin {
    pub(super) async fn frame(&self) -> Outcome<Frame> {
        let mut frame = Frame::signed_in(&self.visit).await?;
        frame.tabs = if self.role == Role::Admin { TABS } else { HELP_DESK_TABS };
        Ok(frame)
    }
}
