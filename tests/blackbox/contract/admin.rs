//! The cases in `fixtures/admin/` and `fixtures/consumers/`.

use serde_json::json;

use super::case::{Case, Request};
use super::runner::{Protocol, play_all};
use crate::support::consumer::Consumer;
use crate::support::site::{Site, Store};

/// Whoever sends the requests that name no other caller.
struct Operator(Consumer);

async fn operator(site: &mut Site) -> Operator {
    Operator(Consumer::create(site, "operator", "admin").await)
}

impl Protocol for Operator {
    fn prepare(&self, _: &Case, request: &Request) -> Request {
        let mut request = request.clone();
        request.headers.entry("Authorization".to_owned()).or_insert_with(|| self.0.basic());
        request
    }

    fn placeholder(&self, name: &str, argument: &str) -> Option<String> {
        let (key, secret) = argument.split_once(' ').filter(|_| name == "jwt")?;
        Some(Consumer { key: key.into(), secret: secret.into() }.jwt("HS256", json!({})))
    }
}

on_each_store!(every_case_of_the_admin_api_holds);
async fn every_case_of_the_admin_api_holds(store: Store) {
    play_all(store, &Case::all("admin"), operator).await;
}

on_each_store!(every_case_of_the_consumer_api_holds);
async fn every_case_of_the_consumer_api_holds(store: Store) {
    play_all(store, &Case::all("consumers"), operator).await;
}
