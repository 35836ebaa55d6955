//! TLS to the database.

use serde_json::json;

use super::{Replica, site};
use crate::support::certificates::Certificate;
use crate::support::cluster::Cluster;
use crate::support::postgres::Database;
use crate::support::tinode::uid;

fn with_query(database: &Database, query: &str) -> Database {
    Database { url: format!("{}?{query}", database.url) }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and openssl"]
async fn a_private_ca_is_trusted_once_it_is_named() {
    let cluster = Cluster::start("", Some(Certificate::Valid)).await;
    // As the manual sets it up: an ordinary user with a SCRAM password, who owns the database.
    cluster.database().sql("SET password_encryption = 'scram-sha-256'; CREATE USER chatauth PASSWORD 'p@ss/word'");
    cluster.database().sql("CREATE DATABASE chatauth OWNER chatauth ENCODING 'UTF8' TEMPLATE template0");
    let (database, ca) = (cluster.database_as("chatauth", "p%40ss%2Fword", "chatauth"), cluster.path("ca.pem"));
    let required = with_query(&database, "sslmode=require");

    let message = site(&required).refusal_to_start().await;
    assert!(message.contains("UnknownIssuer") && message.contains("store.ca_file"), "{message}");

    let by_url = with_query(&database, &format!("channel_binding=require&sslrootcert={}", ca.display()));
    let replicas = [
        Replica::start(site(&by_url)).await,
        Replica::start(site(&required).with(json!({"store": {"ca_file": ca}}))).await,
    ];
    replicas[0].tinode.sign_up(&uid(0), "alice:alice123").await;
    for replica in &replicas {
        assert_eq!(replica.tinode.auth("alice:alice123").await["rec"]["uid"], uid(0));
    }
    let encrypted =
        "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'chatauth'";
    assert_eq!(cluster.database().sql(encrypted), "t");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and openssl"]
async fn a_certificate_for_another_host_is_refused_in_every_mode() {
    let cluster = Cluster::start("", Some(Certificate::ForAnotherHost)).await;
    for mode in ["prefer", "require", "verify-ca", "verify-full"] {
        let query = format!("sslmode={mode}&sslrootcert={}", cluster.path("ca.pem").display());
        let message = site(&with_query(&cluster.database(), &query)).refusal_to_start().await;
        assert!(message.contains("not valid for name"), "{mode}: {message}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn required_tls_never_falls_back_to_clear_text() {
    let database = Database { url: format!("{}&sslmode=require", Database::new().url) };
    let message = site(&database).refusal_to_start().await;
    assert!(message.contains("does not support TLS") && message.contains("sslmode=disable"), "{message}");
}
