//! Sync through its root session.

mod dead_links;
mod leavers;
mod rooms;

use serde_json::{Value, json};

use super::Chat;
use crate::support::ldap::secret;
use crate::support::real_tinode::RealTinode;
use crate::support::site::Store;
use crate::support::tinode_client::Session;
use crate::sync::{BY_HAND, fixed_site, run};

impl Chat {
    /// After a first good run.
    async fn synced(store: Store, tinode: RealTinode, settings: Value) -> Self {
        let sync = json!({"sync": {"interval": BY_HAND, "tinode": tinode.settings()}});
        let chat = Self::at(fixed_site(store).0.with(sync).with(settings), tinode).await;
        run(&chat.site).await;
        chat
    }

    /// `kill -9`, and a start with these changes to the settings.
    async fn crashed(mut self, settings: Value) -> Self {
        self.server.kill().await;
        self.site.configure(settings);
        Self { server: self.site.start().await, ..self }
    }

    async fn session_of(&self, login: &str) -> Session {
        self.client.session(&secret(login)).await
    }
}
