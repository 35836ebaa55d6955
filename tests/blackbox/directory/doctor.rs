//! `chatauth doctor`.

use serde_json::{Value, json};

use super::{Chat, anonymous, site, templated};
use crate::support::assert_contains;
use crate::support::certificates::Certificate;
use crate::support::ldap::{PASSWORD, overlay};
use crate::support::relay::Relay;
use crate::support::site::Site;
use crate::support::slapd::{Options, PEOPLE, SERVICE_PASSWORD, Slapd, group_dn, person, user_dn};
use crate::support::tinode::uid;

pub async fn doctor(site: &Site, arguments: &[&str], password: &str) -> Value {
    let output = site.run_with_stdin(&[&["doctor", "--json"], arguments].concat(), &format!("{password}\n")).await;
    assert!(!format!("{output:?}").contains(PASSWORD) && !format!("{output:?}").contains(SERVICE_PASSWORD));
    let report: Value = serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:#?}"));
    assert_eq!(output.status.code(), Some(i32::from(report["ok"] == false)), "{report:#}");
    report
}

#[track_caller]
pub fn assert_fails(report: &Value, step: &str, advice: &str) {
    let failure = report["findings"].as_array().unwrap().iter().find(|finding| finding["ok"] == false);
    let failure = failure.unwrap_or_else(|| panic!("no failure at {step} in {report:#}"));
    assert!(
        failure["step"] == step && failure["detail"].as_str().unwrap().contains(advice),
        "{step}, {advice}: {report:#}"
    );
    assert_eq!(report["ok"], false);
}

fn site_on(directory: &Value) -> Site {
    site(json!({"directories": [directory]}))
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_takes_each_step_and_shows_the_record_that_tinode_would_get() {
    let slapd = Slapd::with(Options { certificate: Some(Certificate::Valid), ..Options::default() }).await;
    let admins = slapd.add_group("admins", &[&user_dn("alice")]);
    let directory = slapd.directory(json!({"start_tls": true, "ca_file": slapd.ca_file(), "root_groups": [admins]}));
    let site = site_on(&directory);
    let text = site.run(&["doctor", "--login", "alice"]).await.success();
    for part in [&user_dn("alice"), &admins, "level root", "\"fn\": \"Alice Adams\"", "All checks passed."] {
        assert!(text.contains(part), "{part}: {text}");
    }
    assert_eq!(slapd.traffic().user_binds(), [""; 0]);

    let report = doctor(&site, &["--login", "alice", "--password"], PASSWORD).await;
    let steps: Vec<_> =
        report["findings"].as_array().unwrap().iter().map(|step| step["step"].as_str().unwrap()).collect();
    assert_eq!(
        steps.join(", "),
        "config, store, name lookup, connection, TLS, service bind, search, passwords, group, leavers, entry, groups, password, admission, link"
    );
    assert_eq!(site.accounts().await.len(), 0);

    let chat = Chat::at(site).await;
    assert_eq!(report["record"], chat.first_login("alice", &uid(1)).await);
    assert_eq!(doctor(&chat.site, &["--login", "ALICE"], "").await["record"], chat.login("alice").await);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_names_the_step_that_fails_and_the_setting_to_change() {
    let tls = Slapd::with(Options { certificate: Some(Certificate::Valid), ..Options::default() }).await;
    let strict = Slapd::with(Options { global: "security simple_bind=128", ..Options::default() }).await;
    let closed =
        Slapd::with(Options { database: "access to * by anonymous auth by * break", ..Options::default() }).await;
    let mut down = Slapd::start().await;
    down.stop();
    let (hung, misnamed) = (Relay::to(tls.address()).await, Relay::to(tls.tls_address()).await);
    hung.hang();
    let at = |scheme: &str, address| json!({"urls": [format!("{scheme}://{address}")], "ca_file": tls.ca_file()});
    // A label this long is refused before any name server is asked.
    let no_such_host = format!("ldaps://{}.invalid", "x".repeat(64));
    for (directory, step, advice) in [
        (tls.directory(json!({"base_dn": null})), "config", "base_dn"),
        (tls.directory(json!({"urls": [no_such_host]})), "name lookup", "urls"),
        (down.directory(json!({})), "connection", "the port in urls"),
        (tls.directory(json!({"urls": [tls.url(), down.url()]})), "connection", "the port in urls"),
        (tls.directory(json!({"start_tls": true})), "TLS", "ca_file"),
        (tls.directory(at("ldaps", misnamed.address)), "TLS", "host name in urls"),
        (tls.directory(at("ldaps", tls.address())), "TLS", "scheme in urls"),
        (overlay(tls.directory(at("ldap", tls.tls_address())), json!({"start_tls": true})), "TLS", "scheme in urls"),
        (closed.directory(json!({"start_tls": true})), "TLS", "refused StartTLS"),
        (tls.directory(at("ldap", tls.tls_address())), "service bind", "scheme in urls"),
        (overlay(tls.directory(at("ldap", hung.address)), json!({"timeout": "2s"})), "service bind", "no answer"),
        (tls.directory(json!({"bind_password": "wrong"})), "service bind", "bind_password"),
        (strict.directory(json!({})), "service bind", "turn on TLS"),
        (closed.directory(anonymous()), "search", "bind_dn"),
        (tls.directory(json!({"base_dn": "ou=staff,dc=example,dc=org"})), "search", "base_dn"),
        (tls.directory(json!({"preset": "active_directory"})), "search", "preset"),
        (tls.directory(json!({"preset": "freeipa"})), "search", "preset"),
        (tls.directory(json!({"user_filter": "(title=none)"})), "search", "user_filter"),
        (tls.directory(json!({"required_groups": [group_dn("missing")]})), "group", "required_groups"),
    ] {
        assert_fails(&doctor(&site_on(&directory), &[], "").await, step, advice);
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_says_why_a_user_cannot_log_in() {
    let slapd = Slapd::start().await;
    for login in ["barred", "suspended"] {
        slapd.add_user(login, "");
    }
    slapd.disable("barred");
    slapd.apply(&person(&format!("cn=other,{PEOPLE}"), "twin", PASSWORD));
    slapd.add_user("twin", "");
    let members = ["alice", "barred", "suspended"].map(user_dn);
    let required = [slapd.add_group("chat", &members.each_ref().map(String::as_str))];
    let site = site_on(&slapd.directory(json!({"required_groups": required})));
    site.run(&["account", "suspend", "suspended"]).await.success();
    for (login, password, step, advice) in [
        ("nobody", None, "entry", "base_dn"),
        ("twin", None, "entry", "more than one entry"),
        ("alice", Some("wrong"), "password", "wrong password"),
        ("barred", Some(PASSWORD), "password", "locked"),
        ("barred", None, "admission", "disabled"),
        ("bob", Some(PASSWORD), "admission", "required_groups"),
        ("suspended", None, "link", "account resume"),
    ] {
        let arguments: Vec<_> = ["--login", login].into_iter().chain(password.map(|_| "--password")).collect();
        let report = doctor(&site, &arguments, password.unwrap_or_default()).await;
        assert_fails(&report, step, advice);
        assert_eq!(report["record"], json!(null));
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn doctor_tries_a_dn_template_with_the_users_password() {
    let slapd = Slapd::start().await;
    let site = site_on(&slapd.directory(templated()));
    assert_eq!(doctor(&site, &[], "").await["ok"], true);
    assert_fails(&doctor(&site, &["--login", "alice"], "").await, "entry", "--password");
    assert_fails(&doctor(&site, &["--login", "alice", "--password"], "wrong").await, "entry", "user_dn_template");
    for login in ["alice", " Alice "] {
        let report = doctor(&site, &["--login", login, "--password"], PASSWORD).await;
        assert_eq!(report["record"]["newacc"]["public"]["fn"], "Alice Adams");
    }
}

#[tokio::test]
async fn doctor_checks_a_site_without_directories() {
    let site = site(json!({}));
    site.add_account("carol", "password").await;
    let report = doctor(&site, &["--login", "carol"], "").await;
    assert_fails(&doctor(&site, &["--login", "nobody"], "").await, "entry", "no local account");
    assert_eq!(report["record"], site.start().await.tinode().auth("carol:password").await);

    let broken = super::site(json!({"store": {"path": "config.json/data"}}));
    assert_fails(&doctor(&broken, &[], "").await, "store", "config.json/data");
    broken.write("config.json", "{");
    assert_fails(&doctor(&broken, &[], "").await, "config", "config.json");
    assert_contains(broken.run(&["doctor"]).await.failure(), "1 of 1 checks failed");
}
