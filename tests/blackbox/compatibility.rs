//! Stores that earlier versions wrote, from `fixtures/stores/`. Every later version must open them whole.

use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::postgres::{Database, run};
use crate::support::site::Site;
use crate::support::tinode::outcome;

fn fixture(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("fixtures/stores/1").join(name)
}

fn read(name: &str) -> String {
    std::fs::read_to_string(fixture(name)).unwrap()
}

/// A later version may add fields, but none of these may change.
fn holds(actual: &Value, expected: &Value) -> bool {
    expected
        .as_object()
        .map_or(actual == expected, |fields| fields.iter().all(|(key, value)| holds(&actual[key], value)))
}

async fn check(site: &Site) {
    let records =
        |text: &str| text.lines().skip(1).map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    let exported = records(&site.run(&["export", "-"]).await.success());
    for record in records(&read("export.jsonl")) {
        assert!(exported.iter().any(|actual| holds(actual, &record)), "{record}");
    }

    let server = site.start().await;
    let tinode = server.tinode();
    assert_eq!(tinode.auth("alice:alice123").await["rec"]["uid"], "LELEQHDWbgY");
    assert_eq!(tinode.auth(read("token").trim()).await["rec"]["uid"], "LELEQHDWbgY");
    assert_eq!(outcome(&tinode.auth("carol:carol123").await), "denied");
    assert_eq!(tinode.auth("Žofie:zofie123").await["byteval"], "dG90cA==");
}

#[tokio::test]
async fn the_embedded_store_of_format_1_opens() {
    let site = Site::new();
    run(Command::new("cp").arg("-R").arg(fixture("embedded")).arg(site.path("data")));
    check(&site).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_database_of_schema_1_opens() {
    let database = Database::new();
    database.sql(&read("postgres.sql"));
    check(&Site::new().with(database.settings()).with(json!({"secret_key": read("embedded/secret.key").trim()}))).await;
}

#[tokio::test]
async fn the_export_of_version_1_is_imported() {
    let site = Site::new();
    site.run(&["import", fixture("export.jsonl").to_str().unwrap()]).await.success();
    check(&site).await;
}
