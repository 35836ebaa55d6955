//! Taking over a room on a real Synapse.

use reqwest::Method;
use serde_json::json;

use super::synapse::{Matrix, rooms};
use super::{NOTHING, assert_problem, run, sync};
use crate::moving_in::command;
use crate::support::http::Response;
use crate::support::{assert_contains, eventually};

#[tokio::test]
#[ignore = "needs Synapse and slapd"]
async fn a_room_that_is_taken_over_keeps_its_history_and_members_and_is_closed() {
    let mut matrix = Matrix::start().await;
    let (alice, carol, dave) =
        (matrix.log_in("alice").await, matrix.log_in("carol").await, matrix.log_in("dave").await);
    let made =
        carol.post("/_matrix/client/v3/createRoom", &json!({"preset": "public_chat", "name": "Old"})).await.json();
    let room = made["room_id"].as_str().unwrap();
    let message = carol.request(Method::PUT, &format!("/_matrix/client/v3/rooms/{room}/send/m.room.message/1"));
    Response::to(message.json(&json!({"msgtype": "m.text", "body": "last year"}))).await.unwrap();
    let group = matrix.group.clone();
    let settings = |id| json!({"sync": {"rooms": [{"name": "Project", "groups": [group, "guests"], "take_over": {"synapse": id}}]}});
    command(&matrix.site, "group create guests").await;
    matrix.restart(settings("!missing:example.org")).await;
    assert_problem(&sync(&matrix.site, "run").await, "there is no room !missing:example.org to take over");

    matrix.restart(settings(room)).await;
    run(&matrix.site).await;

    assert_contains(
        alice.get(&format!("/_matrix/client/v3/rooms/{room}/messages?dir=b&limit=50")).await.json(),
        "last year",
    );
    assert_eq!(rooms(&carol).await, [room]);
    assert_eq!(dave.post(&format!("/_matrix/client/v3/join/{room}"), &json!({})).await.status, 403);
    assert_eq!(run(&matrix.site).await, NOTHING);
    for (change, count) in [("add", 1), ("remove", 0)] {
        command(&matrix.site, &format!("group {change} guests dave")).await;
        eventually(change, async || (rooms(&dave).await.len() == count).then_some(())).await;
    }
}
