//! Each server's own way of saying no. A relay plays the answers of the servers that cannot be run here.

use std::time::{SystemTime, UNIX_EPOCH};

use chatauth_identity::time::Timestamp;
use serde_json::json;

use super::doctor::{assert_fails, doctor};
use super::listing::{first, list, open};
use super::{Chat, templated, through};
use crate::support::ldap::{PASSWORD, line, overlay, replace};
use crate::support::relay::Relay;
use crate::support::slapd::{ADMIN, Options, POLICY, Slapd, user_dn};
use crate::support::tinode::{outcome, token, uid};

#[tokio::test]
#[ignore = "needs slapd"]
async fn no_answer_about_one_user_moves_the_others_to_another_replica() {
    let slapd = Slapd::start().await;
    let windows =
        |data| format!("80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data {data}, v4563");
    let answers = [
        (53, "Account (Kerberos principal) is expired", "failed"),
        (53, "Entry permanently locked.\n", "failed"),
        (53, "Too many failed logins.\n", "failed"),
        (53, "", "failed"),
        (49, "Password is expired.\n", "failed"),
        (19, "Account inactivity limit exceeded. Contact system administrator to reset.", "failed"),
        (64, "", "failed"),
        (50, "", "denied"),
        (49, &windows("52f"), "denied"),
        (49, &windows("569"), "denied"),
        (49, &windows("51f"), "internal"),
        (49, &windows("576"), "internal"),
        (49, &windows("6fc"), "internal"),
        (49, &windows("6fd"), "internal"),
        (49, &windows("700"), "internal"),
        (1, "Failed to retrieve account policy.", "internal"),
        (11, "", "internal"),
        (80, "internal error", "internal"),
    ];
    for way in [json!({}), templated()] {
        let relays = [Relay::to(slapd.address()).await, Relay::to(slapd.address()).await];
        let directory = overlay(slapd.directory(way.clone()), through(&relays));
        let chat = Chat::with(json!({"directories": [directory], "throttle": {"enabled": false}})).await;
        for (code, message, expected) in answers {
            relays[0].refuse(&user_dn("bob"), code, message);
            assert_eq!(chat.outcome("bob").await, expected, "{way} {code} {message}");
            assert_eq!(chat.outcome("alice").await, "ok", "{way} {code} {message}");
        }
        assert!(!relays[1].saw(PASSWORD), "{way}");
        chat.assert_logged("Entry permanently locked");
        chat.assert_none_down();
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_replica_that_fails_every_bind_or_search_is_passed_over() {
    let slapd = Slapd::start().await;
    // What fails, how, and how many logins it takes to see that the server is at fault.
    for (request, code, lost) in [(PASSWORD, 51, 1), (PASSWORD, 52, 1), (PASSWORD, 80, 2), ("objectClass", 52, 0)] {
        let relays = [Relay::to(slapd.address()).await, Relay::to(slapd.address()).await];
        relays[0].refuse(request, code, "");
        let chat = Chat::on(slapd.directory(through(&relays))).await;
        for (number, login) in ["alice", "bob", "alice"].into_iter().enumerate() {
            assert_eq!(chat.outcome(login).await, if number < lost { "internal" } else { "ok" }, "{code} {number}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_server_that_takes_no_password_from_anyone_is_an_outage() {
    let slapd = Slapd::start().await;
    // What slapd says with `disallow bind_simple`, and with `restrict bind`.
    for message in ["unwilling to perform simple authentication", "operation restricted"] {
        let relay = Relay::to(slapd.address()).await;
        relay.refuse(PASSWORD, 53, message);
        for way in [json!({}), templated()] {
            let chat = Chat::on(overlay(slapd.directory(way), through([&relay]))).await;
            assert_eq!(chat.outcome("alice").await, "internal", "{message}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn every_end_date_holds_for_logins_tokens_and_listings() {
    let global = "attributetype ( 1.1.2.1 NAME 'krbPrincipalExpiration' SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )";
    let slapd = Slapd::with(Options { global, ..Options::default() }).await;
    let today = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() / 86_400;
    let (today, later) = (today.to_string(), (today + 2).to_string());
    let cases = [
        ("shadowExpire", "15000", "expired"),
        ("shadowExpire", &today, "expired"),
        ("shadowExpire", &later, "ok"),
        ("shadowExpire", "-1", "ok"),
        ("shadowExpire", "0", "ok"),
        ("pwdEndTime", "20200101000000Z", "expired"),
        ("pwdEndTime", "29990101000000Z", "ok"),
        ("pwdStartTime", "29990101000000Z", "denied"),
        ("pwdStartTime", "20200101000000Z", "ok"),
        ("krbPrincipalExpiration", "202001010000+0100", "expired"),
        ("krbPrincipalExpiration", "19700101000000Z", "ok"),
    ];
    let directory = slapd.directory(json!({"allow_tokens": true}));
    let (chat, mut tokens) = (Chat::on(directory.clone()).await, Vec::new());
    for (number, (attribute, value, _)) in cases.into_iter().enumerate() {
        let login = format!("user{number}");
        slapd.add_user(&login, "objectClass: extensibleObject\n");
        chat.first_login(&login, &uid(number)).await;
        tokens.push(token(&chat.tinode.generate(&uid(number)).await));
        slapd.apply(&replace(&user_dn(&login), attribute, value));
    }
    let (chat, by_template) = (chat.restart(json!({})).await, Chat::on(slapd.directory(templated())).await);
    let listed = list(first(&open(&[directory])), &[]).await.0;
    for (number, (attribute, value, expected)) in cases.into_iter().enumerate() {
        let login = format!("user{number}");
        let outcomes =
            [chat.outcome(&login).await, by_template.outcome(&login).await, chat.outcome_of(&tokens[number]).await];
        assert_eq!(outcomes, [expected; 3], "{attribute} {value}");
        assert_eq!(chat.outcome_of(&format!("{login}:wrong")).await, "failed");
        let user = &listed[&login];
        assert_eq!(user.person.admit(&user.membership, Timestamp::from(SystemTime::now())).is_ok(), expected == "ok");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_password_that_unix_no_longer_takes_ends_logins_but_no_token() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "objectClass: shadowAccount\nshadowLastChange: 15000\nshadowMax: 90\n");
    let chat = Chat::on(slapd.directory(json!({"allow_tokens": true}))).await;
    chat.first_login("carol", &uid(1)).await;
    let token = token(&chat.tinode.generate(&uid(1)).await);
    for (days, expected) in [("-1", "ok"), ("99999", "ok"), ("7", "expired")] {
        slapd.apply(&replace(&user_dn("carol"), "shadowInactive", days));
        assert_eq!(chat.outcome("carol").await, expected, "{days}");
    }
    assert_fails(&doctor(&chat.site, &["--login", "carol"], "").await, "password", "has expired");
    assert_eq!(chat.restart(json!({})).await.outcome_of(&token).await, "ok");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_password_that_its_user_chose_needs_no_second_change() {
    let resetter = "cn=resetter,ou=services,dc=example,dc=org";
    // With the right `manage`, a change counts as an administrator's.
    let database = format!(
        "access to attrs=userPassword by dn.exact=\"{resetter}\" manage by self write by * auth\n\
         access to dn.exact=\"{}\" attrs=pwdReset by dn.exact=\"{resetter}\" write by * read",
        user_dn("cleared")
    );
    let slapd = Slapd::with(Options { database: &database, ..Options::default() }).await;
    let as_resetter = slapd.directory(json!({"allow_password_change": true, "bind_dn": resetter}));
    let as_root = overlay(as_resetter.clone(), json!({"bind_dn": ADMIN, "bind_password": "admin-secret"}));
    for (login, directory, history, answer, then) in [
        ("plain", &as_resetter, "0", "ok", "ok"),
        ("rooted", &as_root, "0", "ok", "ok"),
        ("remembered", &as_root, "3", "ok", "ok"),
        ("cleared", &as_resetter, "3", "ok", "ok"),
        ("stuck", &as_resetter, "3", "policy", "expired"),
    ] {
        slapd.add_user(login, &line("pwdPolicySubentry", POLICY));
        slapd.apply(&replace(POLICY, "pwdInHistory", history));
        let chat = Chat::on(directory.clone()).await;
        chat.first_login(login, &uid(1)).await;
        assert_eq!(outcome(&chat.tinode.upd(&uid(1), ":chosen by its user").await), answer, "{login}");
        assert_eq!(chat.outcome_of(&format!("{login}:chosen by its user")).await, then, "{login}");
        // An operator's password is one that the policy is meant for.
        chat.site.run_with_stdin(&["account", "passwd", login], "set by an operator\n").await.success();
        assert_eq!(chat.outcome_of(&format!("{login}:set by an operator")).await, "expired", "{login}");
    }
}
