//! The bridges against a directory and behind a real Synapse, Prosody and ejabberd, and `chatauth extauth`.

mod directory;
mod ejabberd;
mod extauth;
mod manual;
mod prosody;
mod service;
mod synapse;
