//! How many logouts are sent, and in which order.

use std::sync::atomic::Ordering;

use super::inbox::start;
use crate::support::eventually;
use crate::support::ldap::PASSWORD;
use crate::support::site::Store;
use crate::sync::sync;

#[tokio::test]
async fn a_client_that_refuses_gets_a_few_requests_for_each_leaver() {
    const LEAVERS: usize = 30;
    let (provider, inbox) = start(Store::Embedded).await;
    inbox.status.store(400, Ordering::Relaxed);
    let logins: Vec<String> = (0..LEAVERS).map(|number| format!("user{number}")).collect();
    for login in &logins {
        provider.site.add_account(login, PASSWORD).await;
        provider.tokens(&mut provider.signed_in(login).await, &[]).await;
    }
    let mut first_tries = Vec::new();
    for login in &logins {
        let before = inbox.requests.load(Ordering::Relaxed);
        provider.site.run(&["account", "suspend", login]).await.success();
        let sent = async || Some(inbox.requests.load(Ordering::Relaxed) - before).filter(|sent| *sent > 0);
        first_tries.push(eventually("a logout", sent).await);
    }
    assert_eq!(sync(&provider.site, "run").await["good"], false);
    // If each leaver brought a try for all before, the later half would cost at least this much.
    assert!(first_tries[LEAVERS / 2..].iter().sum::<usize>() < LEAVERS * LEAVERS * 3 / 8, "{first_tries:?}");
}

#[tokio::test]
async fn a_logout_does_not_wait_behind_all_of_another_persons() {
    const SESSIONS: usize = 30;
    let (provider, inbox) = start(Store::Embedded).await;
    provider.site.add_account("bob", PASSWORD).await;
    let (_, bobs) = provider.tokens(&mut provider.signed_in("bob").await, &[]).await;
    let mut alice = provider.signed_in("alice").await;
    for _ in 0..SESSIONS {
        provider.tokens(&mut alice, &[]).await;
    }
    inbox.delay_millis.store(400, Ordering::Relaxed);

    provider.site.run(&["account", "suspend", "alice"]).await.success();
    eventually("the first logout", async || inbox.accepted.lock().unwrap().pop()).await;
    provider.site.run(&["account", "suspend", "bob"]).await.success();

    let mut alices = std::collections::HashSet::new();
    loop {
        let claims =
            provider.verified(&eventually("a logout", async || inbox.accepted.lock().unwrap().pop()).await).await;
        if claims["sid"] == bobs["sid"] {
            break;
        }
        alices.insert(claims["sid"].to_string());
    }
    assert!(alices.len() < SESSIONS - 5, "{} came first", alices.len());
}
