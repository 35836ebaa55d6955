//! People who leave a client's `groups`.

use serde_json::json;

use super::inbox::Inbox;
use super::{Provider, client};
use crate::moving_in::command;
use crate::support::eventually;
use crate::support::ldap::{delete, replace};
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::sync::{BY_HAND, problems, sync};

async fn start(slapd: &Slapd, inbox: &Inbox, groups: &[&str]) -> Provider {
    let mut settings = slapd.settings();
    settings["provider"] = json!({"clients": [client(json!({"backchannel_logout_uri": inbox.url, "groups": groups}))]});
    settings["sync"] = json!({"interval": BY_HAND});
    Provider::start(Store::Embedded, settings).await
}

/// A slow look at the groups is reported by the run after.
async fn run_until(provider: &Provider, words: &str) {
    let has_them = |problems: &String| problems.contains(words) && problems.is_empty() == words.is_empty();
    eventually(words, async || Some(problems(&sync(&provider.site, "run").await)).filter(has_them)).await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn whoever_leaves_a_clients_groups_is_logged_out_but_not_on_doubt() {
    let (mut slapd, inbox) = tokio::join!(Slapd::start(), Inbox::start());
    let [alice, bob] = ["alice", "bob"].map(user_dn);
    let inner = slapd.add_group("inner", &[&alice, &bob]);
    let (team, guests) = (slapd.add_group("team", &[&inner]), slapd.add_group("guests", &[&bob]));
    let provider = start(&slapd, &inbox, &[&team, &guests]).await;
    let mut leaver = provider.signed_in("alice").await;
    let (_, claims) = provider.tokens(&mut leaver, &[]).await;
    provider.tokens(&mut provider.signed_in("bob").await, &[]).await;

    slapd.apply(&(delete(&guests) + &replace(&inner, "member", &bob)));
    run_until(&provider, "cannot tell who has left its groups").await;
    slapd.stop();
    sync(&provider.site, "run").await;
    assert!(inbox.accepted.lock().unwrap().is_empty());

    slapd.restart().await;
    slapd.add_group("guests", &[&bob]);
    run_until(&provider, "").await;
    inbox.expect(&provider, &[&claims]).await;
    assert!(leaver.is_signed_in().await);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn nobody_who_is_still_in_a_clients_groups_is_searched_for() {
    let (slapd, inbox) = tokio::join!(Slapd::start(), Inbox::start());
    let logins: Vec<String> = (0..30).map(|number| format!("member{number}")).collect();
    let dns: Vec<String> = logins.iter().map(|login| user_dn(login)).collect();
    let provider =
        start(&slapd, &inbox, &[&slapd.add_group("team", &dns.iter().map(String::as_str).collect::<Vec<_>>())]).await;
    for login in &logins {
        slapd.add_user(login, "");
        provider.tokens(&mut provider.signed_in(login).await, &[]).await;
    }
    inbox.expect(&provider, &[]).await;

    let ((), traffic) = slapd.during(inbox.expect(&provider, &[])).await;

    assert!(traffic.searches() < logins.len(), "{traffic:?}");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_client_can_be_for_a_group_of_our_own() {
    let (slapd, inbox) = tokio::join!(Slapd::start(), Inbox::start());
    let team = slapd.add_group("team", &[&user_dn("bob")]);
    let provider = start(&slapd, &inbox, &[&team, "guests"]).await;
    for words in ["create guests", "add guests alice"] {
        command(&provider.site, &format!("group {words}")).await;
    }
    let (_, claims) = provider.tokens(&mut provider.signed_in("alice").await, &[("scope", "openid groups")]).await;
    assert_eq!(claims["groups"], json!(["guests"]));
    run_until(&provider, "").await;
    assert!(inbox.accepted.lock().unwrap().is_empty());

    command(&provider.site, "group remove guests alice").await;

    run_until(&provider, "").await;
    inbox.expect(&provider, &[&claims]).await;
}
