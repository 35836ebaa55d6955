//! The audit trail.

use serde_json::{Value, json};

use crate::support::consumer::Consumer;
use crate::support::site::Site;
use crate::support::tinode::{Router, Tinode, encode, token, uid};

fn site() -> Site {
    Site::new().with(json!({"log": {"format": "json"}}))
}

/// Each event of JSON logs, as its `fields` joined by `|`.
fn events(logs: &str, fields: &[&str]) -> Vec<String> {
    let events = logs.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let row =
        |event: Value| fields.iter().map(|field| event[field].as_str().unwrap_or("-")).collect::<Vec<_>>().join("|");
    events.filter(|event| event["target"] == "audit").map(row).collect()
}

#[tokio::test]
async fn a_login_is_recorded_with_its_real_reason_its_caller_and_its_address() {
    let site = site().with(json!({"require_caller": true, "throttle": {"failures": 1, "first_lock": "10m"}}));
    let consumer = Consumer::create(&site, "chat-1", "chat").await;
    site.add_account("alice", "alice123").await;
    let server = site.start().await;
    let tinode = Tinode::new(server.http().authorized(&consumer.basic()), Router::Single);

    for secret in ["ALICE:alice123", "alice:mistaken", "alice:alice123", "nobody:mistaken", "NOBODY:mistaken"] {
        tinode.call("auth", json!({"addr": "[2001:db8::7]:4000", "secret": encode(secret)})).await;
    }

    let logs = server.logs();
    assert_eq!(events(&logs, &["action", "door", "caller", "address"]), ["login|tinode|chat-1|2001:db8::7"; 5]);
    let events = events(&logs, &["who", "outcome", "reason"]);
    assert_eq!(events[..2], ["alice|ok|-", "alice|refused|wrong password"]);
    assert!(events[2].starts_with("alice|refused|locked after"), "{events:?}");
    let stranger = events[3].strip_suffix("|refused|unknown login").unwrap();
    assert!(stranger.starts_with("unknown:") && events[4].starts_with(stranger), "{events:?}");
}

#[tokio::test]
async fn every_change_is_one_event() {
    let site = site();
    let server = site.start().await;
    let tinode = server.tinode();

    tinode.sign_up(&uid(0), "alice:alice123").await;
    tinode.add(&uid(1), "alice:alice123").await;
    tinode.auth(&token(&tinode.generate(&uid(0)).await)).await;
    tinode.upd(&uid(0), ":second-one").await;
    for command in [
        "account suspend alice",
        "account resume alice",
        "account unlock alice",
        "account totp enrol alice",
        "account totp remove alice",
        "account unlink alice",
        "account rename alice bob",
        "account show bob",
        "consumer create app",
        "consumer grant app --groups a",
        "consumer rotate app",
        "consumer delete app",
    ] {
        site.run(&command.split(' ').collect::<Vec<_>>()).await.success();
    }
    tinode.link(&uid(1), "bob:second-one").await;
    tinode.del(&uid(1)).await;

    assert_eq!(
        events(&server.logs(), &["door", "action", "who", "outcome"]),
        [
            "tinode|account.create|alice|ok",
            "tinode|account.create|alice|refused",
            &format!("tinode|token.issue|uid:{}|ok", uid(0)),
            &format!("tinode|login|uid:{}|ok", uid(0)),
            "tinode|account.password|alice|ok",
            "admin|account.suspend|alice|ok",
            "admin|account.resume|alice|ok",
            "admin|account.unlock|alice|ok",
            "admin|account.totp.enrol|alice|ok",
            "admin|account.totp.remove|alice|ok",
            "admin|account.unlink|alice|ok",
            "admin|account.rename|alice|ok",
            "admin|consumer.create|app|ok",
            "admin|consumer.grant|app|ok",
            "admin|consumer.rotate|app|ok",
            "admin|consumer.delete|app|ok",
            "tinode|account.link|bob|ok",
            "tinode|account.delete|bob|ok",
        ]
    );
}

#[tokio::test]
async fn an_operator_and_a_refused_caller_are_recorded_with_their_own_address() {
    let site = site();
    let (operator, outsider) =
        (Consumer::create(&site, "ops", "admin").await, Consumer::create(&site, "app", "chat").await);
    let server = site.start().await;

    for credential in [operator.basic(), outsider.basic(), operator.bearer(json!({"exp": 1}))] {
        server
            .http()
            .authorized(&credential)
            .post("/v1/accounts", &json!({"login": "bob", "password": "bob123"}))
            .await;
    }

    assert_eq!(
        events(&server.logs(), &["action", "who", "reason", "caller", "address"]),
        [
            "account.create|bob|-|ops|127.0.0.1",
            "caller.check|POST /v1/accounts|the consumer lacks the group|app|127.0.0.1",
            "caller.check|POST /v1/accounts|the JWT has expired|-|127.0.0.1",
        ]
    );
}

#[tokio::test]
async fn a_command_with_no_server_running_writes_its_own_event() {
    let site = site();
    site.add_account("alice", "alice123").await;

    let output = site.run(&["account", "suspend", "alice"]).await;

    assert_eq!(events(&output.stderr, &["action", "who", "outcome"]), ["account.suspend|alice|ok"]);
}

#[tokio::test]
async fn a_name_cannot_forge_an_event_or_a_field_in_either_format() {
    let names = [
        "x\nforged",
        "x\rforged",
        "x\u{2028}forged",
        "x\u{1b}[2Kforged",
        "x\u{202e}forged",
        r#"x" outcome="ok"#,
        r#"x\" outcome="ok"#,
        r#"x","outcome"="ok"#,
    ];
    for format in ["text", "json"] {
        let site = Site::new().with(json!({"log": {"format": format, "level": "error"}}));
        let operator = Consumer::create(&site, "ops", "admin").await;
        let server = site.start().await;

        for name in names {
            server.tinode().call("auth", json!({"addr": name, "secret": encode(&format!("{name}:password"))})).await;
            // A login logs only names that exist, but an operator's request logs the name that it asks for.
            let name = percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC);
            server.http().authorized(&operator.basic()).post(&format!("/v1/accounts/{name}/suspend"), &json!({})).await;
        }

        let logs = server.logs();
        // The three names with control characters are turned away before they are looked up.
        assert_eq!(logs.lines().count(), 2 * names.len() - 3, "{logs}");
        assert!(logs.contains("forged") && !logs.contains(['\r', '\u{1b}']), "{logs}");
        if format == "json" {
            assert_eq!(events(&logs, &["outcome"]), vec!["refused"; logs.lines().count()]);
        } else {
            assert!(!logs.contains(r#"outcome="ok"#) && !logs.contains(['\u{2028}', '\u{202e}']), "{logs}");
        }
    }
}
