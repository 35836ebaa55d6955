use serde_json::json;

use super::case::{Case, Listener};
use super::runner::{Protocol, play_all};
use crate::support::site::{Site, Store};

struct Integrations;

impl Protocol for Integrations {
    const LISTENER: Listener = Listener::Public;
}

on_each_store!(every_case_holds);
async fn every_case_holds(store: Store) {
    let set_up = async |site: &mut Site| {
        site.configure(json!({"public": {"listen": "127.0.0.1:0", "server_name": "example.org"}}));
        Integrations
    };
    play_all(store, &Case::all("integrations"), set_up).await;
}
