//! Synapse's and the XMPP servers' bridges against a directory, and `chatauth extauth`.

mod directory;
mod ejabberd;
mod extauth;
