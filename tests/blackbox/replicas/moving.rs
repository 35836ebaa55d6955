//! A site moves between the stores, and comes back from a backup.

use std::process::Command;

use serde_json::json;

use super::{Replica, site};
use crate::support::consumer::Consumer;
use crate::support::postgres::{Database, program, run};
use crate::support::site::Site;
use crate::support::tinode::{Router, Tinode, outcome, token, uid};
use crate::support::totp::Authenticator;

/// One of each secret that a store holds.
struct Secrets {
    token: String,
    consumer: Consumer,
    app: Authenticator,
}

impl Secrets {
    async fn make(replica: &Replica) -> Self {
        replica.tinode.sign_up(&uid(0), "alice:alice123").await;
        replica.tinode.sign_up(&uid(1), "žofie:zofie123").await;
        replica.site.add_account("bob", "bob12345").await;
        replica.site.run(&["account", "suspend", "bob"]).await.success();
        Self {
            token: token(&replica.tinode.generate(&uid(0)).await),
            consumer: Consumer::create(&replica.site, "tinode", "chat").await,
            app: Authenticator::enrol(&replica.site, "žofie").await,
        }
    }

    async fn assert_work_on(&self, site: Site) {
        let replica = Replica::start(site.with(json!({"require_caller": true}))).await;
        let tinode = Tinode::new(replica.server.http().authorized(&self.consumer.basic()), Router::Separate);
        for (secret, number) in
            [("alice:alice123", 0), (&self.token, 0), (&format!("žofie:zofie123:{}", self.app.code(0)), 1)]
        {
            assert_eq!(tinode.auth(secret).await["rec"]["uid"], uid(number));
        }
        assert_eq!(outcome(&tinode.auth("bob:bob12345").await), "denied");
    }
}

async fn export(site: &Site) -> String {
    site.run(&["export", "-"]).await.success()
}

async fn import(site: Site, records: &str) -> Site {
    site.write("site.jsonl", records);
    site.run(&["import", "site.jsonl"]).await.success();
    site
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_site_moves_to_postgresql_and_back_unchanged() {
    let origin = Replica::start(Site::new()).await;
    let secrets = Secrets::make(&origin).await;
    let original = export(&origin.site).await;

    let database = Database::new();
    import(site(&database), &original).await;
    let moved = export(&site(&database)).await;
    assert_eq!(moved, original);
    let back = import(Site::new(), &moved).await;
    assert_eq!(export(&back).await, original);

    secrets.assert_work_on(site(&database)).await;
    secrets.assert_work_on(back).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_dump_of_a_running_site_restores_it() {
    let database = Database::new();
    let origin = Replica::start(site(&database)).await;
    let secrets = Secrets::make(&origin).await;
    let (schema, file) = (database.sql("SELECT current_schema()"), origin.site.path("backup"));

    run(Command::new(program("pg_dump")).args(["-Fc", "-d", &database.url, "-n", &schema, "-f"]).arg(&file));
    origin.server.stop().await;
    database.sql(&format!("DROP SCHEMA {schema} CASCADE"));
    run(Command::new(program("pg_restore"))
        .args(["--no-owner", "--single-transaction", "-d", &database.url])
        .arg(&file));

    secrets.assert_work_on(site(&database)).await;
}
