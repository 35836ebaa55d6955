//! What is typed, and which binds it leads to.

use serde_json::json;

use super::{Chat, anonymous, tags, templated};
use crate::support::ldap::{PASSWORD, line, replace, secret};
use crate::support::slapd::{Options, PEOPLE, POLICY, SERVICE_PASSWORD, Slapd, person, user_dn};
use crate::support::tinode::{outcome, uid};

#[tokio::test]
#[ignore = "needs slapd"]
async fn every_way_to_find_a_user_logs_in_with_one_bind() {
    let slapd = Slapd::start().await;
    let from_the_root = json!({"base_dn": "dc=example,dc=org"});
    for way in [json!({}), from_the_root, anonymous(), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        chat.first_login("alice", &uid(1)).await;
        let (reply, traffic) = slapd.during(chat.login("alice")).await;
        assert_eq!(reply["rec"]["uid"], uid(1), "{way}");
        assert_eq!(traffic.user_binds(), [user_dn("alice")], "{way}");
        assert_eq!(chat.outcome_of("alice:wrong").await, "failed", "{way}");
        assert_eq!(chat.outcome("nobody").await, "failed", "{way}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_empty_password_fails_before_any_bind() {
    let slapd = Slapd::start().await;
    for way in [json!({}), anonymous(), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        for secret in ["alice:", "ALICE@example.org:", "nobody:", ":", "bob:\0", &format!("bob:{PASSWORD}\0x")] {
            assert_eq!(chat.outcome_of(secret).await, "failed", "{way} {secret:?}");
        }
        assert_eq!(outcome(&chat.tinode.link(&uid(1), "alice:").await), "failed", "{way}");
    }
    assert_eq!(slapd.traffic().user_binds(), [""; 0]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn special_characters_in_a_login_are_matched_literally() {
    let slapd = Slapd::start().await;
    let odd = [("st*r", "st*r"), ("(paren)", "(paren)"), (r"back\slash", r"back\\slash"), ("a,b+c=d", r"a\,b\+c\=d")];
    for (login, in_dn) in odd {
        slapd.apply(&person(&user_dn(in_dn), login, PASSWORD));
    }
    let own_filter = json!({"user_filter": "(&(objectClass=person)(uid={login}))"});
    for way in [json!({}), own_filter, templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        for (login, _) in odd {
            assert_eq!(chat.login(login).await["newacc"]["public"]["fn"], login, "{way}");
        }
        let near_misses = [
            "*",
            "al*",
            "*ice",
            "alic\u{ff0a}",
            "s*",
            "star",
            "alice)(uid=*",
            "*)(|(uid=alice",
            "alice)",
            "(alice",
            r"\61lice",
            r"alice\",
            "alice\0",
            "alice\0x",
            "\0",
            "*@mail.example.org",
            "*@example.org",
            r"example\*",
            "alice,ou=people",
            "alice+sn=Adams",
            "#alice",
            "{login}",
        ];
        for login in near_misses {
            let (outcome, traffic) = slapd.during(chat.outcome(login)).await;
            assert_eq!(outcome, "failed", "{way} {login:?}");
            assert!(!traffic.user_binds().contains(&user_dn("alice").as_str()), "{way} {login:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn every_spelling_of_a_login_is_one_account_named_as_the_directory_names_it() {
    let slapd = Slapd::start().await;
    slapd.add_user("Žofie", "");
    let chat = Chat::on(slapd.directory(json!({"domains": ["WORKS", "old.example.net"]}))).await;
    let alice: &[&str] = &[
        " ALICE.adams@Mail.Example.org ",
        "alice",
        "ALICE",
        " Alice  ",
        "\talice",
        "ａｌｉｃｅ",
        "alice@example.org",
        "Alice@EXAMPLE.ORG",
        "alice@old.example.net",
        r"EXAMPLE\alice",
        r"works\ALICE",
    ];
    let zofie: &[&str] = &["ŽOFIE", "žofie", "z\u{30c}ofie", "žofie@example.org"];
    for (number, (tag, spellings)) in [("basic:alice", alice), ("basic:žofie", zofie)].into_iter().enumerate() {
        assert!(tags(&chat.first_login(spellings[0], &uid(number)).await).contains(&tag));
        for spelling in spellings {
            let reply = chat.login(spelling).await;
            assert_eq!(reply["rec"]["uid"], uid(number), "{spelling:?}: {reply}");
            assert!(tags(&reply).contains(&tag), "{spelling:?}");
        }
    }
    for foreign in ["alice@elsewhere.org", r"OTHER\alice", "@example.org", r"EXAMPLE\", "al ice"] {
        assert_eq!(chat.outcome(foreign).await, "failed", "{foreign}");
    }
    let logins: Vec<_> = chat.site.accounts().await.iter().map(|account| account["login"].clone()).collect();
    assert_eq!(logins, ["alice", "žofie"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_entry_with_two_logins_is_one_account() {
    let slapd = Slapd::start().await;
    slapd.add_user("carol", "uid: a.carol\n");
    let chat = Chat::on(slapd.directory(json!({}))).await;
    assert_eq!(tags(&chat.first_login("a.carol", &uid(1)).await), ["basic:carol"]);
    assert_eq!(chat.login("carol").await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn passwords_and_dns_are_passed_unchanged() {
    let slapd = Slapd::start().await;
    slapd.apply(&format!("dn: ou=Café: Süd,{PEOPLE}\nobjectClass: organizationalUnit\n"));
    let long = "x".repeat(1024);
    let people = [
        ("cn=Doe\\, Jane", ":a:b::"),
        ("cn=Žofie Nováková", " spaces  kept "),
        ("cn=登录: one", "pässwörd 密码 😀"),
        ("cn=\\#a \\\"b\\\" \\<c\\>\\;", "e\u{301} stays decomposed"),
        ("cn=two+sn=Parts", r"*()\ %00 $HOME"),
        ("cn=long", &long),
        ("cn=blank", " "),
    ];
    let service = format!("cn=Dienst: Ä\\, b,ou=Café: Süd,{PEOPLE}");
    slapd.apply(&person(&service, "dienst", " sé:cret "));
    let chat = Chat::on(slapd.directory(json!({"bind_dn": service, "bind_password": " sé:cret "}))).await;
    for (number, (name, password)) in people.into_iter().enumerate() {
        let login = format!("user{number}");
        slapd.apply(&person(&format!("{name},ou=Café: Süd,{PEOPLE}"), &login, password));
        assert_eq!(chat.outcome_of(&format!("{login}:{password}")).await, "ok", "{name}");
        let altered = [password.trim().to_owned(), password.to_uppercase(), password.replace("e\u{301}", "é")];
        for altered in altered.iter().filter(|altered| *altered != password) {
            assert_eq!(chat.outcome_of(&format!("{login}:{altered}")).await, "failed", "{altered:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_wrong_password_is_one_bind_on_one_replica() {
    let first = Slapd::start().await;
    let second = first.replica().await;
    for mut way in [json!({}), anonymous(), templated()] {
        way["urls"] = json!([first.url(), second.url()]);
        let chat = Chat::on(first.directory(way.clone())).await;
        for login in ["alice", "Alice@example.org", r"example\alice"] {
            let wrong = format!("{login}:wrong");
            let ((outcome, here), there) = second.during(first.during(chat.outcome_of(&wrong))).await;
            assert_eq!(outcome, "failed");
            assert_eq!(here.user_binds().len() + there.user_binds().len(), 1, "{way} {login}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_that_matches_several_entries_is_refused_and_the_log_says_why() {
    for limit in ["", "sizelimit 1"] {
        let slapd = Slapd::with(Options { global: limit, ..Options::default() }).await;
        for name in ["twin 1", "twin 2"] {
            slapd.apply(&format!(
                "{}mail: {}@x.org\n",
                person(&format!("cn={name},{PEOPLE}"), "twin", PASSWORD),
                &name[5..]
            ));
        }
        for login in ["one", "two", "three"] {
            slapd.add_user(login, "mail: shared@mail.example.org\n");
        }
        slapd.add_user("mallory", "mail: bob@example.org\nmail: alice\n");
        let chat = Chat::on(slapd.directory(json!({}))).await;
        for login in ["twin", "TWIN@example.org", "1@x.org", "shared@mail.example.org"] {
            assert_eq!(chat.outcome(login).await, "failed", "{limit} {login}");
            let event = chat.last_login_event();
            assert!(event.contains("more than one entry") && event.contains(PEOPLE), "{event}");
        }
        assert_eq!(slapd.traffic().user_binds(), [""; 0]);
        for login in ["one", "alice", "bob", "bob@example.org"] {
            assert_eq!(chat.outcome(login).await, "ok", "{limit} {login}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_password_policy_control_is_read() {
    let slapd = Slapd::start().await;
    let states = [
        ("reset", "pwdReset", "TRUE", "expired", "must be changed"),
        ("locked", "pwdAccountLockedTime", "20200101000000Z", "failed", "locked"),
        ("barred", "pwdAccountLockedTime", "000001010000Z", "failed", "locked"),
        ("ended", "pwdEndTime", "20200101000000Z", "failed", "locked"),
        ("early", "pwdStartTime", "29990101000000Z", "failed", "locked"),
        ("stale", "pwdChangedTime", "20200101000000Z", "expired", "password has expired"),
    ];
    for (login, attribute, value, ..) in states {
        slapd.add_user(login, &line("pwdPolicySubentry", POLICY));
        slapd.apply(&replace(&user_dn(login), attribute, value));
    }
    slapd.add_user("sound", &line("pwdPolicySubentry", POLICY));
    for way in [json!({}), templated()] {
        let chat = Chat::on(slapd.directory(way.clone())).await;
        for (login, _, _, expected, reason) in states {
            assert_eq!(chat.outcome(login).await, expected, "{way} {login}");
            assert!(chat.last_login_event().contains(reason), "{}", chat.last_login_event());
            assert_eq!(chat.outcome_of(&format!("{login}:wrong")).await, "failed", "{way} {login}");
            // The same connection serves the next user, free of that one's restrictions.
            assert_eq!(chat.outcome("sound").await, "ok", "{way} after {login}");
        }
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn no_password_reaches_the_store_or_the_log() {
    let slapd = Slapd::start().await;
    let chat = Chat::with(json!({"directories": [slapd.directory(json!({}))], "log": {"level": "debug"}})).await;
    chat.first_login("alice", &uid(1)).await;
    assert_eq!(chat.outcome_of(&format!("{}2", secret("alice"))).await, "failed");
    assert_eq!(chat.site.account("alice").await["password_scheme"], json!(null));

    let store = String::from_utf8_lossy(&std::fs::read(chat.site.path("data/sled/db")).unwrap()).into_owned();
    for kept in [store, chat.server.logs()] {
        assert!(kept.contains("alice"));
        assert!(!kept.contains(PASSWORD) && !kept.contains(SERVICE_PASSWORD) && !kept.contains("$argon2"));
    }
}
