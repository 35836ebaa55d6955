//! A person's own name comes before another's address.

use serde_json::json;

use super::{Chat, tags};
use crate::support::ldap::PASSWORD;
use crate::support::slapd::{Slapd, person, user_dn};

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_login_names_its_owner_whoever_has_it_as_an_address() {
    let slapd = Slapd::start().await;
    let services = "ou=services,dc=example,dc=org";
    let addresses = "mail: ann@mail.example.org\nmail: bob@example.org\nmail: alice\n";
    slapd.add_user("ann@mail.example.org", "");
    for login in ["ann-admin", "leaver"] {
        slapd.add_user(login, addresses);
    }
    slapd.disable("leaver");
    slapd.apply(&(person(&format!("uid=desk,{services}"), "desk", PASSWORD) + addresses));
    let own_filter = slapd.directory(json!({"user_filter": "(|(uid={login})(mail={login}))"}));
    let other = slapd.directory(json!({"name": "other", "base_dn": services}));
    let plain = slapd.directory(json!({}));
    for directories in [json!([plain]), json!([own_filter]), json!([other, plain])] {
        let chat = Chat::with(json!({"directories": directories})).await;
        for (typed, owner) in
            [("Ann@mail.example.org", "ann@mail.example.org"), ("bob@example.org", "bob"), ("alice", "alice")]
        {
            let (reply, traffic) = slapd.during(chat.login(typed)).await;
            assert!(reply["newacc"].is_object(), "{typed}: {reply}");
            assert_eq!(traffic.user_binds(), [user_dn(owner)], "{directories}");
        }
    }
    // A login as it stands comes before one that needs its domain taken off.
    slapd.add_user("alice@example.org", "mail: second@mail.example.org\n");
    let reply = Chat::on(plain).await.login("alice@example.org").await;
    assert!(tags(&reply).contains(&"email:second@mail.example.org"), "{reply}");
}
