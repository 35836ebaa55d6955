//! What an access token opens, and what ends it.

use futures_util::future::join_all;
use serde_json::json;

use super::{Chat, assert_opens_tinode_until_logout};
use crate::support::ldap::{rename, secret};
use crate::support::oidc::{Oidc, confirm};
use crate::support::site::Store;
use crate::support::slapd::{PEOPLE, Slapd, user_dn};
use crate::support::sunbird::Reply;
use crate::support::tinode::{outcome, uid};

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

/// The answer of the confirmation page, and then that of the client's login.
async fn sign_in_at(chat: &Chat, oidc: &Oidc, subject: &str) -> (u16, Reply) {
    let (session, url) = chat.client.begin_oidc(&oidc.issuer).await;
    let page = chat.client.http.get(&oidc.authorize(&url, Some(subject)).await).await;
    (confirm(&chat.client.http, &page, "").await.status().as_u16(), chat.client.collect(&session).await)
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn a_suspended_account_of_a_provider_that_deletes_its_tinode_user_stays_suspended() {
    let oidc = Oidc::start().await;
    let chat = Chat::start(Store::Embedded, json!({"public": {"oidc": [oidc.settings(true)]}})).await;
    oidc.set_claims("s1", &json!({"preferred_username": "chacha"})).await;
    let token = sign_in_at(&chat, &oidc, "s1").await.1.token();
    assert_eq!(outcome(&chat.server.tinode().link(&uid(1), &token).await), "ok");
    chat.cli("account suspend chacha").await;

    assert_eq!(outcome(&chat.server.tinode().del(&uid(1)).await), "ok");

    let (page, login) = sign_in_at(&chat, &oidc, "s1").await;
    assert_eq!((page, login.status, chat.site.accounts().await.len()), (403, 401, 1));
}

#[tokio::test]
#[ignore = "needs slapd and Python servers"]
async fn a_renamed_directory_user_signs_in_under_the_new_name_when_another_has_the_old() {
    let (slapd, oidc) = (Slapd::start().await, Oidc::start().await);
    slapd.add_user("ann", "");
    let settings = json!({"directories": [slapd.directory(json!({}))], "local_accounts": true, "public": {"oidc": [oidc.settings(false)]}});
    let chat = Chat::start(Store::Embedded, settings).await;
    chat.cli("account oidc connect ann corp s1").await;
    let earlier = sign_in_at(&chat, &oidc, "s1").await.1.token();
    slapd.apply(&rename(&user_dn("ann"), "uid=anna", PEOPLE));
    slapd.add_user("ann", "");
    assert_eq!(outcome(&chat.server.tinode().link(&uid(2), &secret("ann")).await), "ok");

    let login = sign_in_at(&chat, &oidc, "s1").await.1;

    assert_eq!(login.body["username"], "anna");
    for token in [login.token(), earlier] {
        let whoami = chat.client.http.get(&format!("/_matrix/client/v3/account/whoami?access_token={token}")).await;
        assert_eq!(whoami.json()["user_id"], "@anna:example.org");
    }
    assert_eq!(chat.site.account("ann").await["uid"], uid(2));
}

#[tokio::test]
#[ignore = "needs Python servers"]
async fn removing_an_address_or_a_subject_ends_the_sign_ins_under_way_and_no_device() {
    let oidc = Oidc::start().await;
    let chat = Chat::start(Store::Embedded, json!({"public": {"oidc": [oidc.settings(false)]}})).await;
    let (token, http) = (chat.sign_up("chacha").await, &chat.client.http);
    chat.cli("account oidc connect chacha corp s1").await;
    for (removed, is_collected) in [("nothing", true), ("address", false), ("subject", false)] {
        let (session, url) = chat.client.begin_oidc(&oidc.issuer).await;
        let page = http.get(&oidc.authorize(&url, Some("s1")).await).await;
        assert_eq!(confirm(http, &page, "").await.status(), 200);

        if removed == "address" {
            let path = format!("/_matrix/client/v3/account/3pid/delete?access_token={token}");
            assert_eq!(
                http.post(&path, &json!({"medium": "email", "address": "chacha@example.org"})).await.status,
                200
            );
        } else if removed == "subject" {
            chat.cli("account oidc disconnect chacha corp").await;
        }

        assert_eq!(chat.client.collect(&session).await.status == 200, is_collected, "{removed}");
        assert_eq!(chat.auth(&token).await, "ok", "{removed}");
    }
}
