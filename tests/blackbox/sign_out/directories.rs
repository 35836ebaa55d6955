//! What a directory changes, and whose sessions that ends.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Chat, Device, Peer};
use crate::support::assert_contains;
use crate::support::ds389::Ds389;
use crate::support::ldap::{PASSWORD, line, replace, secret};
use crate::support::samba::{DOMAIN, Samba};
use crate::support::site::Store;
use crate::support::slapd::{POLICY, Slapd, user_dn};
use crate::sync::{audited, problems, sync};

async fn chat_on(directory: Value) -> Chat {
    Chat::with(Peer::stand_in().await, Store::Embedded, json!({"directories": [directory]})).await
}

/// Most directories date a password to the second.
async fn next_second() {
    tokio::time::sleep(Duration::from_secs(1)).await;
}

/// `set` gives `login` a password in the directory.
async fn a_new_password_signs_out(chat: &Chat, [login, other]: [&str; 2], attribute: &str, set: impl Fn(&str)) {
    let (client, mut thief, mut other) = (&chat.client, chat.device(login).await, chat.device(other).await);
    next_second().await;
    set("Second password 2");
    chat.settle().await;
    thief.assert_out(client).await;

    let mut thief = Device::log_in(client, &format!("{login}:Second password 2")).await;
    assert_eq!(client.login(&secret(login)).await.code(), 401);
    next_second().await;
    set("Third password 3");
    // This login sees the change before any run does.
    let mut owner = Device::log_in(client, &format!("{login}:Third password 3")).await;
    assert_eq!(client.reconnect(&thief.login).await.code(), 401);
    chat.settle().await;

    thief.assert_out(client).await;
    owner.assert_in(client).await;
    other.assert_in(client).await;
    assert_eq!(audited(chat.server.as_ref().unwrap(), "account.sign_out").len(), 2);
    assert_contains(chat.site.run(&["doctor"]).await.success(), &format!("a change is seen by {attribute}"));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_new_password_in_openldap_signs_the_person_out() {
    let slapd = Slapd::start().await;
    let chat = chat_on(slapd.directory(json!({}))).await;
    assert_contains(chat.site.run(&["doctor"]).await.success(), "turn on the ppolicy overlay");
    let set = |password: &str| slapd.apply(&replace(&user_dn("alice"), "userPassword", password));
    a_new_password_signs_out(&chat, ["alice", "bob"], "pwdChangedTime", set).await;
}

#[tokio::test]
#[ignore = "needs 389 Directory Server"]
async fn a_new_password_in_389_ds_signs_the_person_out() {
    let server = Ds389::start().await;
    for login in ["ann", "ben"] {
        server.add_user(login, "objectClass: nsPerson\nobjectClass: nsOrgPerson\ndisplayName: Some One\n");
    }
    let chat = chat_on(server.directory(json!({}))).await;
    assert_contains(chat.site.run(&["doctor"]).await.success(), "turn on passwordTrackUpdateTime");
    server.apply(&replace("cn=config", "passwordTrackUpdateTime", "on"));
    let set = |password: &str| server.apply(&replace(&user_dn("ann"), "userPassword", password));
    a_new_password_signs_out(&chat, ["ann", "ben"], "pwdUpdateTime", set).await;
}

#[tokio::test]
#[ignore = "needs Samba and root"]
async fn a_new_password_in_active_directory_signs_the_person_out() {
    let (samba, dn) = (Samba::shared(), format!("CN=Phished,OU=Staff,{DOMAIN}"));
    let password = |text: &str| {
        line("unicodePwd", format!("\"{text}\"").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
    };
    let account = format!("sAMAccountName: phished\nuserAccountControl: 512\n{}", password(PASSWORD));
    samba.apply(&format!("dn: {dn}\nobjectClass: user\n{account}"));
    let chat = chat_on(samba.directory(json!({}))).await;
    let reset = |text: &str| format!("dn: {dn}\nchangetype: modify\nreplace: unicodePwd\n{}", password(text));
    a_new_password_signs_out(&chat, ["phished", "alice"], "pwdLastSet", |text| samba.apply(&reset(text))).await;

    // Samba takes the old password for an hour. What it has begun ends when the new one is first seen.
    next_second().await;
    samba.apply(&reset("Other password 5"));
    let mut thief = Device::log_in(&chat.client, "phished:Third password 3").await;
    let mut owner = Device::log_in(&chat.client, "phished:Other password 5").await;
    chat.settle().await;
    thief.assert_out(&chat.client).await;
    owner.assert_in(&chat.client).await;
    assert_eq!(chat.client.login("phished:Third password 3").await.code(), 401);

    // A password that is set to what it was goes on working.
    next_second().await;
    samba.apply(&reset("Other password 5"));
    Device::log_in(&chat.client, "phished:Other password 5").await;
    let mut thief = Device::log_in(&chat.client, "phished:Other password 5").await;

    // "User must change password at next logon" leaves no time to compare.
    samba.apply(&format!("{}\n{}", reset("Fourth password 4"), replace(&dn, "pwdLastSet", "0")));
    chat.settle().await;
    thief.assert_out(&chat.client).await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn neither_a_first_look_nor_an_older_time_signs_anyone_out() {
    let slapd = Slapd::start().await;
    let chat = chat_on(slapd.directory(json!({}))).await;
    let mut alice = chat.device("alice").await;
    let show = async |time: &str| {
        slapd.apply(&replace(&user_dn("alice"), "pwdChangedTime", time));
        chat.settle().await;
        assert_eq!(chat.client.login(&secret("alice")).await.code(), 200);
    };

    // First a time that we could not read before, and then a server that lags, and one that does not.
    for time in ["20200202000000Z", "20200101000000Z", "20200202000000Z"] {
        show(time).await;
        alice.assert_in(&chat.client).await;
    }
    show("20200303000000Z").await;
    alice.assert_out(&chat.client).await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_password_that_was_set_through_chatauth_signs_out_only_once() {
    let slapd = Slapd::start().await;
    slapd.apply(&replace(&user_dn("alice"), "pwdPolicySubentry", POLICY));
    let resetter = json!({"allow_password_change": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org"});
    let chat = chat_on(slapd.directory(resetter)).await;
    let mut before = chat.device("alice").await;

    assert_eq!(before.session.change_secret(":Second password 2").await.code(), 200);
    let mut after = Device::log_in(&chat.client, "alice:Second password 2").await;
    chat.settle().await;

    before.assert_out(&chat.client).await;
    after.assert_in(&chat.client).await;
    assert_eq!(audited(chat.server.as_ref().unwrap(), "account.sign_out"), [""; 0]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn leaving_the_root_group_or_the_required_group_ends_the_tokens_for_good() {
    let slapd = Slapd::start().await;
    let [alice, bob] = ["alice", "bob"].map(user_dn);
    let [admins, staff] = ["admins", "staff"].map(|name| slapd.add_group(name, &[&alice, &bob, POLICY]));
    let chat = chat_on(slapd.directory(json!({"root_groups": [admins], "required_groups": [staff]}))).await;
    let (client, mut alices, mut bobs) = (&chat.client, chat.device("alice").await, chat.device("bob").await);

    slapd.apply(&replace(&admins, "member", POLICY));
    // A login sees Bob's fall, and a run sees Alice's.
    let mut later = chat.device("bob").await;
    chat.settle().await;

    alices.assert_out(client).await;
    bobs.assert_out(client).await;
    later.assert_in(client).await;
    assert_eq!(problems(&sync(&chat.site, "run").await), "");

    slapd.apply(&replace(&staff, "member", &alice));
    chat.settle().await;
    slapd.apply(&replace(&staff, "member", &bob));
    chat.settle().await;
    later.assert_out(client).await;
    chat.device("bob").await;
}
