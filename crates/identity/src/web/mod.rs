//! What people do for themselves in a browser, who may administer there, and what admins are shown.

mod admins;
mod areas;
mod delegation;
mod passwords;
mod recovery;
mod reset;
mod second_factors;
mod session;
mod sessions;
mod settings;
mod sign_in;
#[cfg(test)]
mod tests;
mod trail;

pub use admins::Admins;
pub use areas::Web;
pub use delegation::SignInProof;
pub use passwords::OwnPasswords;
pub use reset::PasswordResets;
pub use second_factors::SecondFactors;
pub use session::{SessionCookie, SessionInfo, WebSession, WebUser};
pub use sessions::{LINK_LIFETIME, LINK_USER, WebSessions};
pub use settings::WebSettings;
pub use sign_in::{SignInStep, WebSignIns};
pub use trail::{AuditCursor, AuditEntry, AuditPage, AuditTrail, LoginCounts};
