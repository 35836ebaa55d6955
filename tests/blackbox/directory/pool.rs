//! Kept connections.

use std::collections::HashSet;
use std::fs;

use futures_util::future::join_all;
use serde_json::json;

use super::{Chat, anonymous, templated};
use crate::support::ldap::overlay;
use crate::support::slapd::{SERVICE, Slapd};
use crate::support::tinode::uid;
use crate::support::traffic::Request;

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_on_a_warm_pool_is_one_search_and_one_bind_and_no_new_connection() {
    let slapd = Slapd::start().await;
    for way in [json!({}), anonymous(), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        chat.first_login("alice", &uid(1)).await;
        let logins = async {
            for _ in 0..50 {
                assert_eq!(chat.outcome("alice").await, "ok");
            }
        };
        let ((), traffic) = slapd.during(logins).await;
        assert_eq!((traffic.connections, traffic.searches(), traffic.binds().len()), (0, 50, 50), "{way}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn thousands_of_failed_logins_leak_no_socket_and_no_search_runs_as_a_user() {
    const POOL: usize = 4;
    const CALLERS: usize = 8;
    for way in [json!({}), anonymous()] {
        let slapd = Slapd::start().await;
        let directory = overlay(slapd.directory(way.clone()), json!({"pool_size": POOL}));
        let chat = Chat::with(json!({"directories": [directory], "throttle": {"enabled": false}})).await;
        let open_files = || fs::read_dir(format!("/proc/{}/fd", chat.server.pid())).unwrap().count();
        assert_eq!(chat.outcome("bob").await, "ok");
        let before = open_files();
        join_all((0..CALLERS).map(async |_| {
            for round in 0..130 {
                assert_eq!(chat.outcome_of(if round % 4 == 0 { "nobody:x" } else { "alice:x" }).await, "failed");
                if round % 10 == 0 {
                    assert_eq!(chat.outcome("bob").await, "ok");
                }
            }
        }))
        .await;
        assert!(open_files() <= before + 2 * POOL + 2 * CALLERS, "{way}");

        let traffic = slapd.traffic();
        assert!(traffic.connections <= 2 * POOL, "{way}: {}", traffic.connections);
        let connections_with = |wanted: fn(&Request) -> bool| -> HashSet<u32> {
            traffic.requests.iter().filter(|(_, request)| wanted(request)).map(|&(number, _)| number).collect()
        };
        let as_users = connections_with(|request| matches!(request, Request::Bind { dn } if dn != SERVICE));
        let searching = connections_with(|request| matches!(request, Request::Search { .. }));
        assert!(!as_users.is_empty() && !searching.is_empty() && as_users.is_disjoint(&searching), "{way}");
    }
}
