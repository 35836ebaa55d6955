//! Two real processes on one PostgreSQL database.

mod jobs;
mod load;
mod moving;
mod outages;
mod sharing;
mod starting;
mod tls;

use crate::support::eventually;
use crate::support::postgres::Database;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::Tinode;

/// A folder of its own, as on a machine of its own.
fn site(database: &Database) -> Site {
    Site::new().with(database.settings())
}

struct Replica {
    site: Site,
    server: Server,
    tinode: Tinode,
}

impl Replica {
    async fn start(site: Site) -> Self {
        let server = site.start().await;
        Self { site, tinode: server.tinode(), server }
    }

    async fn pair(database: &Database) -> [Self; 2] {
        tokio::join!(Self::start(site(database)), Self::start(site(database))).into()
    }

    async fn readiness(&self) -> u16 {
        self.server.http().get("/readyz").await.status
    }

    async fn until_ready(&self) {
        eventually("the replica to be ready", async || (self.readiness().await == 200).then_some(())).await;
    }
}
