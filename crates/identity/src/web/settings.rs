//! The core's share of the settings under `console`.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::directory::Dn;
use crate::outgoing::SmtpSettings;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct WebSettings {
    pub admin_groups: Vec<Dn>,
    pub help_desk_groups: Vec<Dn>,
    pub idle_timeout: Duration,
    pub session_lifetime: Duration,
    /// For this long after a sign-in, it counts as recent.
    pub confirm_after: Duration,
    pub smtp: Option<SmtpSettings>,
    /// Of each lane of the audit table.
    pub audit_entries: NonZeroU32,
}

impl Default for WebSettings {
    fn default() -> Self {
        Self {
            admin_groups: Vec::new(),
            help_desk_groups: Vec::new(),
            idle_timeout: Duration::from_mins(30),
            session_lifetime: Duration::from_hours(12),
            confirm_after: Duration::from_mins(10),
            smtp: None,
            audit_entries: const { NonZeroU32::new(20_000).unwrap() },
        }
    }
}
