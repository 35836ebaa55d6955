//! What takes more of Tinode than one request at a time, against the stand-in for its WebSocket.

pub mod both;
mod strict_decoder;

use serde_json::json;

use crate::support::channels::Channels;
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::sunbird::public_settings;
use crate::support::tinode::uid;
use crate::support::tinode_client::Client;

async fn start(store: Store) -> (Site, Server, Channels) {
    let channels = Channels::start().await;
    let site = Site::on(store).with(public_settings(json!({"registration": "open", "tinode": channels.settings})));
    let server = site.start().await;
    channels.authenticate_with(&server);
    (site, server, channels)
}

#[tokio::test]
async fn the_stand_in_answers_logins_as_tinode_does() {
    let (site, _server, channels) = start(Store::Embedded).await;
    both::logins(&site, &Client::new(&channels.settings)).await;
}

#[tokio::test]
async fn the_stand_in_answers_frames_as_tinode_does() {
    let (site, _server, channels) = start(Store::Embedded).await;
    both::frames(&site, &channels.settings).await;
}

on_each_store!(first_logins_at_once_all_get_one_user);
async fn first_logins_at_once_all_get_one_user(store: Store) {
    let (site, _server, channels) = start(store).await;
    site.add_account("alice", "alice123").await;
    both::first_logins_at_once(&Client::new(&channels.settings), "alice:alice123").await;
}

#[tokio::test]
async fn a_first_login_is_offered_again_when_the_link_never_comes() {
    let site = Site::new();
    site.add_account("alice", "alice123").await;
    let server = site.start().await;
    let tinode = server.tinode();

    for _ in 0..2 {
        assert!(tinode.auth("alice:alice123").await["newacc"].is_object());
    }
    assert_eq!(tinode.link(&uid(0), "alice:alice123").await, json!({}));
}

#[tokio::test]
async fn a_room_refused_for_want_of_an_address_names_the_cause_and_the_setting() {
    let (site, server, channels) = start(Store::Embedded).await;
    channels.require_address();
    both::a_room_needs_an_address(&site, &server).await;
}
