//! What the cases in `fixtures/admin/` cannot say.

use reqwest::Method;
use serde_json::json;

use crate::support::consumer::Consumer;
use crate::support::http::Response;
use crate::support::site::{Site, Store};

on_each_store!(pages_list_each_account_once_even_if_the_last_one_seen_is_deleted);
async fn pages_list_each_account_once_even_if_the_last_one_seen_is_deleted(store: Store) {
    let site = Site::on(store);
    let server = site.start().await;
    let http = server.http().authorized(&Consumer::create(&site, "operator", "admin").await.basic());
    let logins: Vec<_> = (0..12).rev().map(|number| json!(format!("user{number}"))).collect();
    for login in &logins {
        assert_eq!(http.post("/v1/accounts", &json!({"login": login, "password": "password"})).await.status, 201);
    }

    let (mut pages, mut after) = (Vec::<Vec<_>>::new(), String::new());
    loop {
        let page = http.get(&format!("/v1/accounts?limit=4{after}")).await.json();
        pages.push(page["accounts"].as_array().unwrap().iter().map(|account| account["login"].clone()).collect());
        let Some(next) = page["next"].as_str() else { break };
        let deleted = Response::to(http.request(Method::DELETE, &format!("/v1/accounts/id:{next}"))).await;
        assert_eq!(deleted.unwrap().status, 204);
        after = format!("&after={next}");
    }

    assert_eq!(pages, logins.chunks(4).collect::<Vec<_>>());
}
