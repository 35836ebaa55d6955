//! The preset, the base and the groups, on each kind of server.

use serde_json::json;

use super::{assert_says, at_terminal, directory, files, init, outcomes, refusal, site};
use crate::support::ds389::Ds389;
use crate::support::ldap::PASSWORD;
use crate::support::samba::{DOMAIN, Samba};
use crate::support::slapd::{ADMIN, Options, SERVICE, Slapd, group_dn, person, user_dn};

#[tokio::test]
#[ignore = "needs Samba"]
async fn active_directory_is_recognised_from_a_bare_host_and_a_logon_name() {
    let samba = Samba::shared();
    let known = samba.directory(json!({}));
    let (site, url) = (site(), samba.url("ldaps"));
    let flags = ["--ca-file", known["ca_file"].as_str().unwrap(), "--group", "outer", "--group", "Domain Admins"];
    let start = ["init", "--url", url.strip_prefix("ldaps://").unwrap(), "--bind-dn", "chatauth@corp.example.org"];

    site.run_with_stdin(&[&start[..], &flags].concat(), PASSWORD).await.success();

    let expected = json!({
        "preset": "active_directory", "urls": [url], "ca_file": "ldap-ca.pem", "base_dn": DOMAIN,
        "bind_dn": "chatauth@corp.example.org", "bind_password_file": "ldap-password.txt",
        "required_groups": [format!("CN=Outer,OU=Teams,{DOMAIN}"), format!("CN=Domain Admins,CN=Users,{DOMAIN}")],
    });
    assert_eq!(directory(&site), expected);
    let site = site.with_env("CHATAUTH_DIRECTORIES__0__TIMEOUT", "7s");
    assert_eq!(outcomes(&site, &["alice", "bob"]).await, ["ok", "denied"]);
}

#[tokio::test]
#[ignore = "needs Samba"]
async fn active_directory_on_loopback_gets_the_start_tls_that_it_demands() {
    let (samba, site) = (Samba::shared(), site());
    let url = samba.url("ldap");
    let dialog = [
        ("Its password", &*format!("{PASSWORD}\n")),
        ("Trust this certificate?", "yes\n"),
        ("Base DN", "\n"),
        ("Group, by number", "\n"),
        ("Tinode's address", "\n"),
        ("Does your Tinode have users", "\n"),
    ];

    let (code, shown) = at_terminal(&site, &["init", "--url", &url, "--bind-dn", "WORKS\\chatauth"], &dialog).await;

    assert_eq!((code, &directory(&site)["start_tls"]), (0, &json!(true)), "{shown}");
    assert!(shown.contains(",OU=Teams,") && !shown.contains("CN=Builtin"), "{shown}");
}

#[tokio::test]
#[ignore = "needs Samba"]
async fn at_most_20_groups_are_listed_though_the_server_sends_more() {
    let (samba, site) = (Samba::shared(), site());
    let group = |number| format!("dn: CN=Zone {number},CN=Users,{DOMAIN}\nobjectClass: group\n\n");
    samba.apply(&(0..44).map(group).collect::<String>());
    let (known, url) = (samba.directory(json!({})), samba.url("ldaps"));
    let flags = ["--ca-file", known["ca_file"].as_str().unwrap(), "--group", "zone"];
    let start = ["init", "--url", &url, "--bind-dn", "chatauth@corp.example.org"];

    let refusal = site.run_with_stdin(&[&start[..], &flags].concat(), PASSWORD).await.failure();

    assert_eq!((refusal.matches("CN=Zone").count(), refusal.contains("There are more")), (20, true), "{refusal}");
}

#[tokio::test]
#[ignore = "needs 389 Directory Server"]
async fn freeipa_is_told_from_389_directory_server_by_its_tree() {
    let server = Ds389::start().await;
    server.add_user("carol", "objectClass: nsPerson\ndisplayName: Carol\n");
    let known = server.directory(json!({}));
    let (url, ca) = (known["urls"][0].as_str().unwrap(), ["--ca-file", known["ca_file"].as_str().unwrap()]);
    let plain = site();
    init(&plain, url, &ca).await.success();
    assert_eq!([&directory(&plain)["preset"], &directory(&plain)["base_dn"]], ["389ds", "dc=example,dc=org"]);
    assert_eq!(outcomes(&plain, &["carol"]).await, ["ok"]);

    let (accounts, ipa) = ("cn=accounts,dc=example,dc=org", site());
    let dave = format!("uid=dave,cn=users,{accounts}");
    for container in ["", "cn=users,", "cn=groups,"] {
        server.apply(&format!("dn: {container}{accounts}\nobjectClass: nsContainer\n"));
    }
    let id = "objectClass: extensibleObject\nipaUniqueID: 6f1a2b3c-0d4e-11ee-8f00-000000000001\n";
    server.apply(&(person(&dave, "dave", PASSWORD) + id));
    // The second stands for FreeIPA's copy under cn=compat.
    for group in [format!("cn=chat,cn=groups,{accounts}"), group_dn("chat")] {
        server.apply(&format!("dn: {group}\nobjectClass: groupOfNames\nmember: {dave}\n"));
    }
    init(&ipa, url, &[&ca[..], &["--group", "chat"]].concat()).await.success();
    assert_eq!([&directory(&ipa)["preset"], &directory(&ipa)["base_dn"]], ["freeipa", &format!("cn=users,{accounts}")]);
    assert_eq!(outcomes(&ipa, &["dave", "carol"]).await, ["ok", "failed"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn with_a_hidden_root_entry_the_service_account_shows_the_tree() {
    let slapd = Slapd::with(Options { global: "access to dn.base=\"\" by * none", ..Options::default() }).await;
    let site = site();
    assert_says(&refusal(&site, site.run(&["init", "--url", &slapd.url()]).await), &["does not say", "--base-dn"]);

    init(&site, &slapd.url(), &[]).await.success();

    assert_eq!([&directory(&site)["preset"], &directory(&site)["base_dn"]], ["openldap", "dc=example,dc=org"]);
    assert_eq!(outcomes(&site, &["alice"]).await, ["ok"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn of_several_trees_only_those_with_users_count_and_the_service_accounts_wins() {
    let database = format!("database mdb\ndirectory .\ndbnosync\nsuffix o=other\nrootdn {ADMIN}");
    let slapd = Slapd::with(Options { database: &database, ..Options::default() }).await;
    let (url, sites) = (slapd.url(), [site(), site(), site()]);
    slapd.apply("dn: o=other\nobjectClass: organization\n");
    sites[0].run(&["init", "--url", &url]).await.success();

    slapd.apply(&person("uid=carol,o=other", "carol", PASSWORD));
    assert_says(&refusal(&sites[1], sites[1].run(&["init", "--url", &url]).await), &["o=other", "--base-dn"]);
    assert_says(&init(&sites[1], &url, &[]).await.stderr, &["There are others under o=other"]);
    init(&sites[2], &url, &["--base-dn", "o=other"]).await.success();

    assert_eq!(
        sites.each_ref().map(|site| directory(site)["base_dn"].take()),
        ["dc=example,dc=org", "dc=example,dc=org", "o=other"]
    );
    assert_eq!(outcomes(&sites[2], &["carol", "alice"]).await, ["ok", "failed"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_group_is_taken_by_name_or_dn_and_never_guessed() {
    let (slapd, site) = (Slapd::start().await, site());
    let (url, alice) = (slapd.url(), user_dn("alice"));
    let (chat, staff) = (slapd.add_group("Chat (R&D)", &[&alice]), slapd.add_group("staff", &[SERVICE]));
    slapd.apply(&format!("dn: cn=staff,ou=services,dc=example,dc=org\nobjectClass: groupOfNames\nmember: {alice}\n"));
    for (group, words) in [
        ("staff", ["several groups", &staff]),
        ("chat", ["come close", &chat]),
        ("cn=staff,dc=example,dc=org", ["come close", &staff]),
        (&alice, ["no group is named", "cannot see it"]),
    ] {
        assert_says(&refusal(&site, init(&site, &url, &["--group", group]).await), &words);
    }

    let flags =
        ["--base-dn", "ou=people,dc=example,dc=org", "--group", "chat (r&d)", "--group", &staff, "--group", &chat];
    init(&site, &url, &flags).await.success();

    assert_eq!(directory(&site)["required_groups"], json!([chat, staff]));
    assert_eq!(files(&site), ["config.json", "ldap-password.txt"]);
    assert_eq!(outcomes(&site, &["alice", "bob"]).await, ["ok", "denied"]);
}
