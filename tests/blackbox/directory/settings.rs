//! Presets, overrides, and settings that stop the start.

use serde_json::{Value, json};

use super::{Chat, site, tags};
use crate::support::ldap::{line, overlay, rename, replace};
use crate::support::slapd::{Options, PEOPLE, SERVICE_PASSWORD, Slapd, group_dn, user_dn};
use crate::support::tinode::uid;

/// No test logs in through this, so its servers are never contacted.
fn unreached(overrides: Value) -> Value {
    overlay(json!({"urls": ["ldaps://dc1.invalid"], "base_dn": "dc=example,dc=org"}), overrides)
}

#[tokio::test]
async fn clear_text_beyond_loopback_is_refused_at_start_up() {
    for url in ["ldap://dc1.invalid", "LDAP://192.0.2.1:389", "ldap://[2001:db8::1]", "ldap://localhost.invalid"] {
        let urls = json!({"urls": ["ldaps://dc2.invalid", url]});
        let refusal = site(json!({"directories": [unreached(urls.clone())]})).refusal_to_start().await;
        assert!(refusal.contains("directories[0].urls") && refusal.contains("insecure_clear_text"), "{refusal}");
    }
    for allowed in [
        json!({"urls": ["ldap://dc1.invalid"], "start_tls": true}),
        json!({"urls": ["ldap://dc1.invalid"], "insecure_clear_text": true}),
        json!({"urls": ["ldap://localhost", "ldap://127.0.0.2:1389", "ldap://[::1]"]}),
    ] {
        site(json!({"directories": [unreached(allowed)]})).start().await.stop().await;
    }
}

#[tokio::test]
async fn a_bad_directory_setting_stops_the_start_and_is_named() {
    let template = "uid={login},dc=example,dc=org";
    for (overrides, key) in [
        (json!({"urls": []}), "urls"),
        (json!({"urls": ["dc1.invalid"]}), "urls"),
        (json!({"urls": ["ldap://"]}), "urls"),
        (json!({"urls": ["ldaps://dc1.invalid/dc=example"]}), "urls"),
        (json!({"urls": ["ldaps://[::1]"]}), "urls"),
        (json!({"preset": "novell"}), "preset"),
        (json!({"base_dn": null}), "base_dn"),
        (json!({"base_dn": "example.org"}), "base_dn"),
        (json!({"bind_dn": "cn=chat"}), "bind_password"),
        (json!({"bind_dn": "cn=chat", "bind_password": ""}), "bind_password"),
        (json!({"bind_password": "secret"}), "bind_dn"),
        (json!({"required_groups": ["chat-users"]}), "required_groups"),
        (json!({"user_filter": "(uid=a"}), "user_filter"),
        (json!({"attributes": {"login": "uid)(x"}}), "attributes"),
        (json!({"ca_file": "missing.pem"}), "ca_file"),
        (json!({"ca_file": "config.json"}), "ca_file"),
        (json!({"timeout": "1m"}), "timeout"),
        (json!({"allow_password_change": true}), "allow_password_change"),
        (json!({"user_dn_template": "uid=fixed,dc=example,dc=org"}), "user_dn_template"),
        (json!({"user_dn_template": "cn={login},dc=example,dc=org"}), "user_dn_template"),
        (json!({"user_dn_template": template, "allow_tokens": true}), "allow_tokens"),
    ] {
        let refusal = site(json!({"directories": [unreached(overrides)]})).refusal_to_start().await;
        assert!(refusal.contains(&format!("directories[0].{key}")), "{key}: {refusal}");
    }
    let templated = unreached(json!({"user_dn_template": template}));
    for (settings, key) in [
        (json!({"directories": [unreached(json!({})), unreached(json!({}))]}), "directories[1].name"),
        (json!({"directories": [templated], "local_accounts": true}), "directories[0].user_dn_template"),
    ] {
        let refusal = site(settings).refusal_to_start().await;
        assert!(refusal.contains(key), "{key}: {refusal}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_service_password_may_come_from_a_file_or_the_environment() {
    let slapd = Slapd::start().await;
    let with = |overrides| site(json!({"directories": [slapd.directory(overrides)]}));
    let from_file = with(json!({"bind_password": null, "bind_password_file": "password"}));
    from_file.write("password", format!("{SERVICE_PASSWORD}\n"));
    let variable = "CHATAUTH_DIRECTORIES__0__BIND_PASSWORD";
    for site in [from_file, with(json!({"bind_password": null})).with_env(variable, SERVICE_PASSWORD)] {
        assert_eq!(Chat::at(site).await.outcome("alice").await, "ok");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn every_filter_and_attribute_can_be_overridden() {
    let slapd = Slapd::start().await;
    let more = "employeeNumber: E7\nemployeeType: staff\ngivenName: Caro\ntitle: Dr Carol\n\
                description: c@x.org\nroomNumber: carol@alias.org\npager: 555 0100\n";
    slapd.add_user("carol", &(line("audio", b"\xff\xd8\xff.\xff\xd9") + more));
    slapd.add_user("guest", "employeeNumber: E8\ngivenName: Guest\n");
    let role = |name, occupant: &str| {
        format!("dn: {}\nobjectClass: organizationalRole\nroleOccupant: {occupant}\n\n", group_dn(name))
    };
    slapd.apply(&(role("inner", &user_dn("carol")) + &role("outer", &group_dn("inner"))));
    let chat = Chat::on(slapd.directory(json!({
        "user_filter": "(employeeType=staff)",
        "group_filter": "(objectClass=organizationalRole)",
        "group_base_dn": "ou=groups,dc=example,dc=org",
        "required_groups": [group_dn("outer")],
        "attributes": {
            "id": "employeeNumber", "login": "givenName", "aliases": ["roomNumber"], "name": ["initials", "title"],
            "mail": ["description"], "phone": ["pager"], "photo": ["audio"],
            "member": ["roleOccupant"], "member_login": [], "member_of": [],
        },
    })))
    .await;
    let reply = chat.first_login("carol@alias.org", &uid(1)).await;
    assert_eq!(reply["newacc"]["public"], json!({"fn": "Dr Carol", "photo": {"type": "jpeg", "data": "/9j/Lv/Z"}}));
    assert_eq!(tags(&reply), ["basic:caro", "email:c@x.org", "tel:5550100"]);
    assert_eq!(chat.login("caro").await["rec"]["uid"], uid(1));
    for login in ["carol", "guest"] {
        assert_eq!(chat.outcome(login).await, "failed", "{login}");
    }
}

/// The server is slapd, given the three attributes that the preset reads.
#[tokio::test]
#[ignore = "needs slapd"]
async fn the_freeipa_preset_reads_freeipas_attributes() {
    let attributes = ["ipaUniqueID", "krbPrincipalName", "nsAccountLock"].into_iter().enumerate();
    let global: Vec<_> =
        attributes.map(|(number, name)| format!("attributetype ( 1.1.2.{number} NAME '{name}' SUP name )")).collect();
    let slapd = Slapd::with(Options { global: &global.join("\n"), ..Options::default() }).await;
    let id = "6f1a2b3c-0d4e-11ee-8f00-525400123456";
    slapd.add_user(
        "carol",
        &format!("objectClass: extensibleObject\nipaUniqueID: {id}\nkrbPrincipalName: carol@IPA.TEST\n"),
    );
    let chat = Chat::on(slapd.directory(json!({"preset": "freeipa"}))).await;
    chat.first_login("carol@IPA.TEST", &uid(1)).await;
    slapd.apply(&rename(&user_dn("carol"), "uid=caroline", PEOPLE));
    assert_eq!(chat.login("caroline").await["rec"]["uid"], uid(1));
    assert_eq!(chat.site.account("caroline").await["entry_id"], id);
    slapd.apply(&replace(&user_dn("caroline"), "nsAccountLock", "TRUE"));
    assert_eq!(chat.outcome("caroline").await, "denied");
}
