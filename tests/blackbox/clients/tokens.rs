//! What an access token opens, and what ends it.

use futures_util::future::join_all;
use serde_json::json;

use super::{Chat, assert_opens_tinode_until_logout};
use crate::support::oidc::Oidc;
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};

on_each_store!(a_sign_up_by_mail_opens_tinode_until_logout, "needs Python servers");
async fn a_sign_up_by_mail_opens_tinode_until_logout(store: Store) {
    let chat = Chat::start(store, json!({})).await;
    let token = chat.sign_up("chacha").await;
    assert_opens_tinode_until_logout(&chat.server, &chat.client, &token).await;
}

on_each_store!(of_logins_that_race_with_one_code_one_wins, "needs Python servers");
async fn of_logins_that_race_with_one_code_one_wins(store: Store) {
    let chat = Chat::start(store, json!({})).await;
    chat.sign_up("chacha").await;
    chat.client.request_code("chacha@example.org").await;
    let code = chat.smtp.code("chacha@example.org");
    let replies = join_all((0..6).map(|_| chat.client.login("chacha@example.org", &code))).await;
    let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 403, 403, 403, 403, 403], "{replies:?}");
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn a_code_does_not_bypass_the_second_factor() {
    let chat = Chat::start(Store::Embedded, json!({})).await;
    chat.sign_up("chacha").await;
    let (address, second) = ("chacha@example.org", chat.enrol("chacha").await);
    let operators = chat.cli("account login-token chacha").await;
    chat.client.request_code(address).await;
    let code = chat.smtp.code(address);
    for first in [code.as_str(), operators.trim()] {
        assert_eq!(chat.client.login(address, first).await.outcome(), "ERR_SECOND_FACTOR_REQUIRED");
    }
    assert_eq!(chat.client.login(address, &format!("{code}:{code}")).await.status, 403);
    assert_eq!(chat.client.login(address, &format!("{code}:{second}")).await.outcome(), "ok");
}

#[tokio::test]
#[ignore = "needs slapd and Python servers"]
async fn a_token_dies_when_its_directory_user_is_disabled_or_leaves_a_required_group() {
    let slapd = Slapd::start().await;
    let logins = ["stayer", "disabled", "leaver"];
    for login in logins {
        slapd.add_user(login, &format!("mail: {login}@example.org\n"));
    }
    let group = slapd.add_group("chatters", &logins.map(user_dn).each_ref().map(String::as_str));
    let directory = slapd.directory(json!({"required_groups": [group]}));
    let chat = Chat::start(Store::Embedded, json!({"directories": [directory], "local_accounts": true})).await;
    let mut tokens = Vec::new();
    for login in logins {
        let once = chat.cli(&format!("account login-token {login}")).await;
        let token = chat.client.login(&format!("{login}@example.org"), once.trim()).await.token();
        assert_eq!(chat.auth(&token).await, "ok");
        tokens.push(token);
    }
    slapd.disable("disabled");
    slapd.apply(&format!("dn: {group}\nchangetype: modify\ndelete: member\nmember: {}\n", user_dn("leaver")));

    // A process trusts what the directory said for 30 seconds, and a new one has heard nothing.
    let chat = chat.restart().await;
    for (token, expected) in tokens.iter().zip([("ok", 200), ("denied", 401), ("denied", 401)]) {
        let outcome = chat.auth(token).await;
        assert_eq!((outcome.as_str(), chat.client.post("logout", Some(token), json!({})).await.status), expected);
    }
}

on_each_store!(export_and_import_keep_devices_addresses_and_subjects, "needs Python servers");
async fn export_and_import_keep_devices_addresses_and_subjects(store: Store) {
    let oidc = Oidc::start().await;
    let settings = json!({"public": {"oidc": [oidc.settings(false)]}});
    let (old, new) = (Chat::start(Store::Embedded, settings.clone()).await, Chat::start(store, settings).await);
    let token = old.sign_up("chacha").await;
    let bot = old.client.post("registerBot", Some(&token), json!({})).await.token();
    old.cli("account oidc connect chacha corp subject-1").await;
    old.cli("export all.jsonl").await;
    new.site.run(&["import", old.site.path("all.jsonl").to_str().unwrap()]).await.success();

    let account = new.site.account("email:chacha@example.org").await;
    assert_eq!(account["oidc_subjects"], json!([{"issuer": oidc.issuer, "subject": "subject-1"}]));
    assert_eq!(account, old.site.account("chacha").await);
    assert_eq!([new.auth(&token).await, new.auth(&bot).await], ["ok", "ok"]);
}
