//! Black-box tests: each one runs the real binary in a folder of its own.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a test's helpers fail by panicking, as the test does")]

/// Makes the tests `NAME::embedded` and `NAME::postgres` of `async fn NAME(store: Store)`.
/// A second argument says what both need beyond Rust.
macro_rules! on_each_store {
    ($name:ident $(, $needs:literal)?) => {
        mod $name {
            use crate::support::site::Store;

            #[tokio::test]
            $(#[ignore = $needs])?
            async fn embedded() {
                super::$name(Store::Embedded).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn postgres() {
                super::$name(Store::Postgres).await;
            }
        }
    };
}

mod support;

mod bridges;
mod cli;
mod clients;
mod console;
mod contract;
mod directory;
mod logins;
mod manual;
mod matrix;
mod moving_in;
mod provider;
mod real_tinode;
mod replicas;
mod samples;
mod service;
mod sign_out;
mod store;
mod sync;
mod tinode;
mod transfer;
