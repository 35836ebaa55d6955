//! Mail and SMS, and what `doctor` says of the services that we call.

use regex::Regex;
use serde_json::{Value, json};

use super::Chat;
use crate::support::channels::Channels;
use crate::support::oidc::Oidc;
use crate::support::site::{Site, Store};
use crate::support::sms::Sms;
use crate::support::smtp::{Security, Smtp};
use crate::support::sunbird::{Sunbird, public_settings};

#[tokio::test]
#[ignore = "needs openssl and Python servers"]
async fn mail_goes_over_tls_with_a_login_or_not_at_all() {
    let plain = Smtp::start().await;
    for security in [Security::StartTls, Security::Tls] {
        let smtp = Smtp::with(security).await;
        let url = smtp.settings["url"].as_str().unwrap();
        let untrusting = if security == Security::Tls { url.to_owned() } else { format!("{url}?tls=required") };
        for (overrides, expected) in [
            (json!({"url": url.replace("p%40ss", "wrong")}), 502),
            (json!({"url": untrusting, "ca_file": null}), 502),
            (json!({"url": plain.settings["url"]}), 502),
            (json!({}), 200),
        ] {
            let site = Site::new().with(public_settings(json!({"smtp": smtp.settings})));
            let site = site.with(json!({"public": {"smtp": overrides}}));
            let server = site.start().await;
            let reply = Sunbird::of(&server).await.request_code("a@example.org").await;
            assert_eq!(reply.status, expected, "{security:?} {overrides}: {}", server.logs());
        }
        assert_eq!((smtp.mails("a@example.org").len(), plain.mails("a@example.org").len()), (1, 0));
    }
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn no_code_or_token_reaches_the_log() {
    let sms = Sms::start().await;
    let chat = Chat::start(Store::Embedded, json!({"public": {"sms": sms.settings}})).await;
    let token = chat.sign_up("chacha").await;
    let code = chat.smtp.code("chacha@example.org");
    assert_eq!(chat.client.login("chacha@example.org", &code).await.status, 403);
    assert_eq!(chat.client.request_code("+4915123456789").await.status, 200);
    // The SMTP server quotes the mail in its refusal.
    assert_eq!(chat.client.request_code("bounce@example.org").await.status, 502);

    let logs = chat.server.logs();
    assert!(logs.contains("554"), "{logs}");
    for secret in [&token, "is your code", "webhook-token"] {
        assert!(!logs.contains(secret), "{secret} in {logs}");
    }
    // Six digits may also be a time's fraction or part of a number.
    let texted = sms.messages("+4915123456789")[0]["code"].as_str().unwrap().to_owned();
    assert!(!Regex::new(&format!(r"[^.\d]({code}|{texted})\b")).unwrap().is_match(&logs), "{logs}");
}

#[tokio::test]
#[ignore = "needs openssl and Python servers"]
async fn doctor_checks_smtp_each_provider_and_tinode() {
    let (smtp, oidc, channels) = (Smtp::with(Security::StartTls).await, Oidc::start().await, Channels::start().await);
    let public = json!({"smtp": smtp.settings, "oidc": [oidc.settings(false)], "tinode": channels.settings});
    let site = Site::new().with(public_settings(public));
    let findings = async |site: &Site| {
        let report: Value = serde_json::from_str(&site.run(&["doctor", "--json"]).await.stdout).unwrap();
        let all = report["findings"].as_array().unwrap().iter().filter(|one| one["section"] == "Public listener");
        all.map(|one| format!("{} {} {}", one["step"], one["ok"], one["detail"]).replace('"', "")).collect::<Vec<_>>()
    };
    let assert_start = |found: Vec<String>, starts: &[&str]| {
        assert!(found.len() == starts.len() && found.iter().zip(starts).all(|(a, b)| a.starts_with(b)), "{found:#?}");
    };
    assert_start(findings(&site).await, &["config true", "smtp true", "oidc true", "tinode true"]);

    let other = json!({"name": "other", "issuer": format!("{}/other", oidc.issuer), "client_id": "chat"});
    let site = site.with(json!({"public": {
        "smtp": {"url": smtp.settings["url"].as_str().unwrap().replace("p%40ss", "wrong")},
        "oidc": [oidc.settings(false), other],
        "tinode": {"api_key": "wrong-key"},
    }}));
    let failures =
        ["smtp false check public.smtp.url", "oidc false check public.oidc[1]", "tinode false check public.tinode"];
    assert_start(findings(&site).await, &["config true", failures[0], "oidc true", failures[1], failures[2]]);
}

on_each_store!(a_resend_that_is_not_delivered_leaves_the_earlier_code_and_its_guesses);
async fn a_resend_that_is_not_delivered_leaves_the_earlier_code_and_its_guesses(store: Store) {
    let sms = Sms::start().await;
    let site = Site::on(store).with(public_settings(json!({"registration": "verified", "sms": sms.settings})));
    let server = site.start().await;
    let client = Sunbird::of(&server).await;
    let ask = async |to: &str, attempt: u8| {
        let body = json!({"address": to, "clientSecret": "secret", "attemptNumber": attempt});
        client.post("identity/code/request?medium=sms", None, body).await
    };
    let sign_up = async |to: &str, session: &Value, code: &Value| {
        let body = json!({"address": to, "sessionId": session, "validationCode": code});
        client.post("register?medium=sms", None, body).await.status
    };
    // The wrong guesses before and after the failed resend, and whether it is then tried again.
    for (to, before, after, is_retried, expected) in [
        ("+4915123456781", 2, 2, false, 200),
        ("+4915123456782", 3, 2, false, 400),
        ("+4915123456783", 4, 0, true, 400),
    ] {
        let session = ask(to, 1).await.body["sessionId"].take();
        let guess = async |times| {
            for _ in 0..times {
                assert_eq!(sign_up(to, &session, &json!("wrong")).await, 400);
            }
        };
        guess(before).await;
        sms.set_down(true);
        assert_eq!(ask(to, 2).await.status, 502);
        sms.set_down(false);
        guess(after).await;
        if is_retried {
            assert_eq!(ask(to, 2).await.body["sessionId"], session);
        }
        assert_eq!(sign_up(to, &session, &sms.messages(to)[0]["code"]).await, expected, "{to}");
        if is_retried {
            assert_eq!(sign_up(to, &session, &sms.messages(to)[1]["code"]).await, 200);
        }
    }
}
