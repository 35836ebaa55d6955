//! The throttle and the second factor, for directory users.

use futures_util::future::join_all;
use serde_json::json;

use super::{Chat, templated};
use crate::support::ldap::secret;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::{encode, outcome, uid};
use crate::support::totp::Authenticator;

/// Each way to find a user, with the names that lead to alice there.
fn ways() -> [(serde_json::Value, &'static [&'static str]); 2] {
    [
        (json!({}), &["alice", "ALICE@example.org", r"EXAMPLE\alice", "alice.adams@mail.example.org"]),
        (templated(), &["alice", "ALICE@example.org", r"EXAMPLE\alice", " ａlice "]),
    ]
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_aliases_of_a_directory_user_share_one_lock_that_sends_no_bind() {
    let slapd = Slapd::start().await;
    for (way, aliases) in ways() {
        let settings = json!({"directories": [slapd.directory(way.clone())], "throttle": {"first_lock": "10m"}});
        let chat = Chat::with(settings).await;
        chat.first_login("alice", &uid(1)).await;

        for names in [aliases, &["nobody", "NOBODY@example.org", r"EXAMPLE\nobody"]] {
            let secrets: Vec<_> = names.iter().cycle().take(40).map(|name| format!("{name}:guess")).collect();
            let (outcomes, traffic) = slapd.during(join_all(secrets.iter().map(|guess| chat.outcome_of(guess)))).await;

            let count = |wanted: &str| outcomes.iter().filter(|outcome| *outcome == wanted).count();
            assert_eq!((count("failed"), count("denied")), (5, 35), "{way} {names:?}");
            assert!(traffic.user_binds().len() <= 5, "{way} {traffic:?}");
            let (outcome, traffic) = slapd.during(chat.outcome(names[0])).await;
            assert_eq!((outcome.as_str(), traffic.user_binds().len()), ("denied", 0), "{way}");
        }

        chat.site.run(&["account", "unlock", "alice"]).await.success();
        for alias in aliases {
            assert_eq!(chat.outcome(alias).await, "ok", "{way} {alias}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_user_with_a_second_factor_needs_a_code_under_every_alias() {
    let slapd = Slapd::start().await;
    for (way, aliases) in ways() {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        if way == templated() {
            // Without a search, only a login can make the account.
            chat.first_login("alice", &uid(0)).await;
            chat.site.run(&["account", "unlink", "alice"]).await.success();
        }
        let app = Authenticator::enrol(&chat.site, "alice").await;

        for alias in aliases {
            assert_eq!(chat.login(alias).await["byteval"], encode("totp"), "{way} {alias}");
        }
        let code = app.code(0);
        let with_code = |alias: &str| format!("{}:{code}", secret(alias));
        let (reply, traffic) = slapd.during(chat.tinode.auth(&with_code(aliases[1]))).await;

        assert!(reply["newacc"].is_object(), "{way} {reply}");
        assert_eq!(traffic.user_binds().concat().to_lowercase(), user_dn("alice"), "{way}");
        assert_eq!(outcome(&chat.tinode.link(&uid(1), &with_code(aliases[1])).await), "ok", "{way}");
        assert_eq!(chat.outcome_of(&with_code(aliases[3])).await, "failed", "{way}");
        let next = format!("{}:{}", secret(aliases[3]), app.code(1));
        assert_eq!(chat.tinode.auth(&next).await["rec"]["uid"], uid(1), "{way}");
    }
}
