//! The core of chatauth. It holds every rule about accounts, passwords and tokens, and knows no
//! HTTP route, status or wire type. [`Identity`] is the way in.

pub mod audit;
pub mod checkup;
pub mod directory;
mod error;
mod jwt;
pub mod keys;
pub mod model;
pub mod outgoing;
pub mod passwords;
mod service;
pub mod store;
#[cfg(test)]
mod testing;
pub mod time;
pub mod tls;

pub use error::{AccountError, CallerError, ConsumerError, LoginError, PolicyError, Refusal, StartError, Unavailable};
pub use service::*;
