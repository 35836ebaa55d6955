//! What chat clients do on the public listener, in Matrix's and Sunbird's protocols.

pub mod error;
pub mod interactive;
pub mod oidc;
pub mod rooms;
pub mod settings;
#[cfg(test)]
mod tests;
