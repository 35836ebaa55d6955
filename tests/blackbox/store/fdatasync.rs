//! `kill -9` spares the page cache, so only the system calls show what a power cut would spare.

use std::collections::HashSet;
use std::fs;

use crate::support::eventually;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{outcome, uid};

/// `-D` leaves the server as our own child; `-y` names the file behind each descriptor.
const STRACE: &[&str] =
    &["strace", "-Dfy", "--output=trace", "--trace=read,recvfrom,write,writev,sendto,pwrite64,fdatasync"];

/// How far the database file got between a request and its reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    Untouched,
    Written,
    Synced,
}

/// Reads a trace of requests that were sent one at a time.
fn progress_at_each_reply(trace: &str) -> Vec<(&str, Progress)> {
    let mut replies = Vec::new();
    let mut request = None;
    let mut progress = Progress::Untouched;
    // Threads inside an fdatasync that began after this request's write.
    let mut syncing = HashSet::new();
    for line in trace.lines() {
        let (thread, call) = line.split_once(' ').unwrap();
        let is_on_database = call.contains("/sled/db>");
        if let Some((_, rest)) = call.split_once("\"POST /") {
            request = rest.split(' ').next();
            progress = Progress::Untouched;
            syncing.clear();
        } else if call.contains("\"HTTP/1.1 ") {
            replies.extend(request.take().map(|endpoint| (endpoint, progress)));
        } else if call.contains("pwrite64(") && is_on_database {
            if progress == Progress::Untouched {
                progress = Progress::Written;
            }
        } else if call.contains("fdatasync") {
            if is_on_database && progress == Progress::Written {
                syncing.insert(thread);
            }
            if call.ends_with("= 0") && syncing.remove(thread) {
                progress = Progress::Synced;
            }
        }
    }
    replies
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_change_is_synced_before_its_reply_and_a_login_syncs_nothing() {
    let site = Site::new();
    site.add_account("bob", "bob123").await;
    let server = Server::start(site.command_under(STRACE, &["serve"])).await;
    let tinode = server.tinode();

    for reply in [
        tinode.add(&uid(0), "alice:alice123").await,
        tinode.auth("alice:alice123").await,
        tinode.link(&uid(1), "bob:bob123").await,
        tinode.generate(&uid(0)).await,
        tinode.upd(&uid(0), ":new-password").await,
        tinode.del(&uid(0)).await,
    ] {
        assert_eq!(outcome(&reply), "ok");
    }
    let pid = format!("{} ", server.pid());
    server.kill().await;
    let trace = eventually("the end of the trace", async || {
        let trace = fs::read_to_string(site.path("trace")).unwrap();
        let has_ended = trace.lines().any(|line| line.starts_with(&pid) && line.contains("+++"));
        has_ended.then_some(trace)
    })
    .await;

    let synced: Vec<_> = progress_at_each_reply(&trace)
        .into_iter()
        .map(|(endpoint, progress)| (endpoint, progress == Progress::Synced))
        .collect();
    let expected = ["add", "auth", "link", "gen", "upd", "del"].map(|name| (name, name != "auth"));
    assert_eq!(synced, expected, "{trace}");
}
