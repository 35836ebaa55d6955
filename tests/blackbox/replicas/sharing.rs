//! No request needs to reach the replica that the one before it reached.

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{Replica, site};
use crate::support::consumer::Consumer;
use crate::support::eventually;
use crate::support::postgres::Database;
use crate::support::tinode::{Tinode, outcome, token, uid};
use crate::support::totp::Authenticator;

const RACERS: usize = 40;

/// Sends the requests at once, to each replica in turn.
async fn spread(pair: &[Replica; 2], request: impl AsyncFn(&Tinode, usize) -> Value) -> Vec<String> {
    let replies = join_all((0..RACERS).map(|number| request(&pair[number % 2].tinode, number))).await;
    replies.iter().map(|reply| outcome(reply).to_owned()).collect()
}

fn count(outcomes: &[String], wanted: &str) -> usize {
    outcomes.iter().filter(|outcome| *outcome == wanted).count()
}

#[track_caller]
fn winner(outcomes: &[String], refusal: &str) -> usize {
    assert_eq!(count(outcomes, refusal), RACERS - 1, "{outcomes:?}");
    outcomes.iter().position(|outcome| outcome == "ok").unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_change_to_an_account_on_one_holds_at_once_on_the_other() {
    let [one, other] = Replica::pair(&Database::new()).await;

    one.tinode.sign_up(&uid(0), "alice:alice123").await;
    assert_eq!(other.tinode.auth("alice:alice123").await["rec"]["uid"], uid(0));

    assert_eq!(outcome(&one.tinode.upd(&uid(0), "alice:new-password").await), "ok");
    assert_eq!(outcome(&other.tinode.auth("alice:alice123").await), "failed");
    assert_eq!(outcome(&other.tinode.auth("alice:new-password").await), "ok");

    one.site.run(&["account", "suspend", "alice"]).await.success();
    assert_eq!(outcome(&other.tinode.auth("alice:new-password").await), "denied");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_token_made_on_one_and_revoked_on_the_other_is_dead_at_once() {
    let pair = Replica::pair(&Database::new()).await;
    let [one, other] = &pair;
    one.tinode.sign_up(&uid(0), "alice:alice123").await;

    for by_deletion in [false, true] {
        let token = token(&one.tinode.generate(&uid(0)).await);
        assert_eq!(count(&spread(&pair, async |tinode, _| tinode.auth(&token).await).await, "ok"), RACERS);
        let revoked = if by_deletion {
            other.tinode.del(&uid(0)).await
        } else {
            other.tinode.upd(&uid(0), "alice:changed1").await
        };
        assert_eq!(outcome(&revoked), "ok");
        assert_eq!(outcome(&one.tinode.auth(&token).await), "failed");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn racing_adds_and_links_across_both_have_one_winner() {
    let pair = Replica::pair(&Database::new()).await;

    for round in 0..5 {
        let uid = |race: usize, racer: usize| uid((3 * round + race) * RACERS + racer);
        let secret = |n| format!("alice{round}:password{n}");
        let n =
            winner(&spread(&pair, async |tinode, n| tinode.add(&uid(0, n), &secret(n)).await).await, "duplicate value");
        assert_eq!(pair[1 - n % 2].tinode.auth(&secret(n)).await["rec"]["uid"], uid(0, n));

        let secret = |n| format!("bob{round}x{n}:password");
        let n =
            winner(&spread(&pair, async |tinode, n| tinode.add(&uid(1, 0), &secret(n)).await).await, "duplicate value");
        assert_eq!(pair[1 - n % 2].tinode.auth(&secret(n)).await["rec"]["uid"], uid(1, 0));

        pair[0].site.add_account(&format!("carol{round}"), "password").await;
        let secret = format!("carol{round}:password");
        let n =
            winner(&spread(&pair, async |tinode, n| tinode.link(&uid(2, n), &secret).await).await, "duplicate value");
        assert_eq!(pair[1 - n % 2].tinode.auth(&secret).await["rec"]["uid"], uid(2, n));
    }
    assert_eq!(pair[0].site.accounts().await.len(), 15);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn guesses_spread_across_both_are_throttled_as_one() {
    let database = Database::new();
    let start = || Replica::start(site(&database).with(json!({"throttle": {"first_lock": "15m"}})));
    let pair = [start().await, start().await];
    pair[0].tinode.sign_up(&uid(0), "alice:alice123").await;

    for guess in 0..5 {
        assert_eq!(outcome(&pair[guess % 2].tinode.auth("alice:a-guess").await), "failed");
    }
    assert_eq!(count(&spread(&pair, async |tinode, _| tinode.auth("alice:alice123").await).await, "denied"), RACERS);

    pair[0].site.run(&["account", "unlock", "alice"]).await.success();
    assert_eq!(count(&spread(&pair, async |tinode, _| tinode.auth("alice:alice123").await).await, "ok"), RACERS);

    // This hash takes no time, so the checks of both replicas may end before either has counted one.
    let at_once = spread(&pair, async |tinode, _| tinode.auth("alice:a-guess").await).await;
    assert!((5..=10).contains(&count(&at_once, "failed")), "{at_once:?}");
    assert_eq!(count(&at_once, "failed") + count(&at_once, "denied"), RACERS, "{at_once:?}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_cannot_count_failures_allows_no_more_guesses() {
    let database = Database::new();
    let replica = Replica::start(site(&database).with(json!({"throttle": {"first_lock": "15m"}}))).await;
    replica.tinode.sign_up(&uid(0), "alice:alice123").await;
    database.sql("ALTER TABLE counters ADD CHECK (false)");

    for _ in 0..5 {
        assert_eq!(outcome(&replica.tinode.auth("alice:a-guess").await), "internal");
    }
    assert_eq!(outcome(&replica.tinode.auth("alice:alice123").await), "denied");
    replica.site.run(&["account", "unlock", "alice"]).await.success();
    assert_eq!(outcome(&replica.tinode.auth("alice:alice123").await), "ok");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_first_login_begun_on_one_is_linked_on_the_other_and_a_code_works_once_in_all() {
    let pair = Replica::pair(&Database::new()).await;
    let [one, other] = &pair;
    one.site.add_account("alice", "alice123").await;
    let app = Authenticator::enrol(&other.site, "alice").await;

    let first = format!("alice:alice123:{}", app.code(0));
    assert!(one.tinode.auth(&first).await["newacc"].is_object());
    assert_eq!(outcome(&other.tinode.auth(&first).await), "failed");
    assert_eq!(other.tinode.link(&uid(0), &first).await, json!({}));

    let next = format!("alice:alice123:{}", app.code(1));
    let replies = join_all((0..4).map(|number| pair[number % 2].tinode.auth(&next))).await;
    let accepted: Vec<_> = replies.iter().filter(|reply| outcome(reply) != "failed").collect();
    assert!(matches!(accepted[..], [reply] if reply["rec"]["uid"] == uid(0)), "{replies:?}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_consumer_made_on_one_calls_the_other_until_it_is_deleted() {
    let database = Database::new();
    let start = || Replica::start(site(&database).with(json!({"require_caller": true})));
    let (one, other) = (start().await, start().await);

    let consumer = Consumer::create(&one.site, "tinode", "chat").await;
    let http = other.server.http().authorized(&consumer.basic());
    let status = async || http.post("/rtagns", &json!({})).await.status;
    assert_eq!(status().await, 200);

    one.site.run(&["consumer", "delete", "tinode"]).await.success();
    eventually("the deletion to be noticed", async || (status().await == 401).then_some(())).await;
}
