//! An empty store for a test.

use super::PostgresStore;

/// A new schema in the database that `TEST_POSTGRES_URL` names. `scripts/test` starts one.
pub async fn store() -> PostgresStore {
    let server = std::env::var("TEST_POSTGRES_URL").expect("run this through scripts/test, which starts PostgreSQL");
    let schema = format!("test_{}", uuid::Uuid::new_v4().simple());
    let (client, connection) = tokio_postgres::connect(&server, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(&format!("CREATE SCHEMA {schema}")).await.unwrap();
    let url = format!("{server}?options=-csearch_path%3D{schema}").try_into().unwrap();
    PostgresStore::new(&url, None, 8).unwrap()
}
