//! The web pages of chatauth: plain forms, rendered on the server, with one style sheet and no script.

mod account;
mod admin;
mod app;
mod console;
mod frame;
mod paths;
mod provider;
mod replicas;
mod sign_in;
mod sign_out;

pub use console::{Console, ConsoleSettings};
pub use paths::link_url;
#[cfg(feature = "fuzzing")]
pub use provider::check_any_request;
pub use provider::{ClientSettings, Provider, ProviderSettings, diagnose_provider};
