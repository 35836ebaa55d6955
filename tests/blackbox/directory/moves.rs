//! An entry that moves from one directory to another.

use serde_json::{Value, json};

use super::Chat;
use crate::support::ldap::{rename, secret};
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::{outcome, token, uid};

const GUESTS: &str = "ou=guests,dc=example,dc=org";

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_user_who_moves_to_another_directory_is_the_same_user_under_its_rules() {
    let slapd = Slapd::start().await;
    slapd.apply(&format!("dn: {GUESTS}\nobjectClass: organizationalUnit\n"));
    let resetter = "cn=resetter,ou=services,dc=example,dc=org";
    let staff = slapd.directory(json!({"allow_tokens": true, "allow_password_change": true, "bind_dn": resetter}));
    let guests = slapd.directory(json!({"name": "guests", "base_dn": GUESTS, "bind_dn": resetter}));
    let (chat, mut tokens) = (Chat::with(json!({"directories": [staff, guests]})).await, Vec::new());
    // Each is first seen again in another way.
    for (number, login) in ["password", "token", "command", "change"].into_iter().enumerate() {
        slapd.add_user(login, "");
        chat.first_login(login, &uid(number)).await;
        tokens.push(token(&chat.tinode.generate(&uid(number)).await));
        slapd.apply(&rename(&user_dn(login), &format!("uid={login}"), GUESTS));
    }
    let chat = chat.restart(json!({})).await;
    assert_eq!(chat.login("password").await["rec"]["uid"], uid(0));
    assert_eq!(chat.tinode.auth(&tokens[1]).await["rec"]["uid"], uid(1));
    chat.site.run(&["account", "suspend", "command"]).await.success();
    assert_eq!(chat.outcome("command").await, "denied");
    assert_eq!(outcome(&chat.tinode.upd(&uid(3), ":not for guests").await), "unsupported");
    assert_eq!(chat.tinode.auth(&secret("change")).await["rec"]["uid"], uid(3));
    let sources: Vec<Value> = chat.site.accounts().await.iter().map(|account| account["source"].clone()).collect();
    assert_eq!(sources, ["guests"; 4]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_copy_of_an_entry_in_another_directory_does_not_get_its_account() {
    let mut corp = Slapd::start().await;
    let copy = corp.replica().await;
    copy.apply(&rename(&user_dn("alice"), "uid=double", "ou=people,dc=example,dc=org"));
    let chat =
        Chat::with(json!({"directories": [corp.directory(json!({})), copy.directory(json!({"name": "copy"}))]})).await;
    chat.first_login("alice", &uid(1)).await;
    assert_eq!(chat.outcome("double").await, "failed");
    chat.assert_logged("the same id in directories corp and copy");
    corp.stop();
    assert_eq!(chat.outcome("double").await, "internal");
}
