//! Reloading the settings.

use std::cell::Cell;
use std::fs;

use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::json;

use crate::moving_in::{command, refusal};
use crate::support::certificates::Certificate;
use crate::support::ldap::{PASSWORD, replace, secret};
use crate::support::raw::{self, Connection};
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Options, SERVICE, Slapd, user_dn};
use crate::support::tinode::{encode, outcome};
use crate::support::visitor::{ORIGIN, Visitor};
use crate::support::{assert_contains, eventually};

async fn login(server: &Server, login: &str) -> String {
    outcome(&server.tinode().auth(&secret(login)).await).to_owned()
}

on_each_store!(no_login_is_dropped_and_nothing_piles_up_over_many_reloads, "needs slapd");
async fn no_login_is_dropped_and_nothing_piles_up_over_many_reloads(store: Store) {
    let slapd = Slapd::start().await;
    let groups = [&["alice"][..], &["alice", "bob"]].map(|logins| {
        let members: Vec<String> = logins.iter().map(|login| user_dn(login)).collect();
        slapd.add_group(&logins.concat(), &members.iter().map(String::as_str).collect::<Vec<_>>())
    });
    let mut site = Site::on(store).with(slapd.settings()).with(json!({
        "console": {"listen": "127.0.0.1:0", "base_url": ORIGIN}, "local_accounts": true, "throttle": {"first_lock": "5m"},
        "sync": {"ejabberd": {"url": "http://127.0.0.1:1/api", "hosts": ["example.org"]}},
    }));
    let server = site.start().await;
    site.add_account("kim", PASSWORD).await;
    let mut kim = Visitor::new(&[server.console_address().await]);
    kim.sign_in("kim", PASSWORD).await;
    for _ in 0..5 {
        server.tinode().auth("nobody:a guess").await;
    }
    let (is_done, logins) = (Cell::new(false), Cell::new(0));
    let keep_logging_in = async |name| {
        let mut connection = Connection::open(server.address).await;
        while !is_done.get() {
            let reply = connection.exchange(&raw::post("/auth", &json!({"secret": encode(&secret(name))}))).await;
            assert_eq!(outcome(&reply.json()), "ok");
            logins.set(logins.get() + 1);
        }
    };
    let reload = async {
        for round in 0..30 {
            site.configure(json!({"directories": [slapd.directory(json!({"required_groups": [groups[round % 2]]}))]}));
            assert_eq!(command(&site, "reload").await, "Reloaded: directories[0].required_groups.\n");
            assert_eq!(login(&server, "bob").await, ["denied", "ok"][round % 2]);
        }
        is_done.set(true);
    };

    tokio::join!(reload, join_all(["alice", "kim", "alice"].map(keep_logging_in)));

    assert!(logins.get() > 30 && kim.is_signed_in().await);
    assert_eq!(login(&server, "nobody").await, "denied");
    let count = |folder| fs::read_dir(format!("/proc/{}/{folder}", server.pid())).unwrap().count();
    let threads = || fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap().flatten();
    let syncs = || threads().filter(|it| fs::read(it.path().join("comm")).is_ok_and(|name| name == b"sync\n")).count();
    eventually("the old cores to end", async || (syncs() == 1 && count("fd") < 120).then_some(())).await;
    let metrics = server.http().get("/metrics").await.body;
    assert_contains(metrics, &format!(r#"endpoint="auth",outcome="ok"}} {}"#, logins.get() + 15));
    server.stop().await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_signal_applies_a_new_service_password_and_certificate_and_doctor_tells_until_then() {
    let slapd = Slapd::with(Options { certificate: Some(Certificate::Valid), ..Options::default() }).await;
    let files =
        json!({"urls": [slapd.ldaps_url()], "ca_file": "ca.pem", "bind_password": null, "bind_password_file": "pw"});
    let site = Site::new().with(json!({"directories": [slapd.directory(files)]}));
    Certificate::Valid.write(&site.path(""), std::net::Ipv4Addr::LOCALHOST);
    site.write("pw", "the old one");
    let server = site.start().await;
    assert_eq!(login(&server, "alice").await, "internal");

    slapd.apply(&replace(SERVICE, "userPassword", "the new one"));
    site.write("pw", "the new one");
    fs::copy(slapd.ca_file(), site.path("ca.pem")).unwrap();

    let report = site.run(&["doctor"]).await;
    let words =
        "differs from its config file in directories[0].bind_password, directories[0].ca_file; run `chatauth reload`";
    assert!(!report.status.success() && report.stdout.contains(words), "{report:?}");
    server.signal(Signal::HUP);
    eventually("the reload", async || (login(&server, "alice").await == "ok").then_some(())).await;
    assert!(!command(&site, "doctor").await.contains("differs"));
    assert!(!server.stop().await.stderr.contains("the new one"));
}

#[tokio::test]
async fn a_broken_file_changes_nothing_and_a_setting_that_needs_a_restart_is_named() {
    let mut site = Site::new().with(json!({"console": {"listen": "127.0.0.1:0"}}));
    assert_contains(refusal(&site, "reload").await, "no service runs");
    let server = site.start().await;
    let mut visitor = Visitor::new(&[server.console_address().await]);
    assert_eq!(command(&site, "reload").await, "Nothing has changed.\n");

    site.configure(json!({"company": {"name": "Acme"}, "tokens": {"lifetme": "1h"}}));
    assert_contains(refusal(&site, "reload").await, "lifetme");
    server.signal(Signal::HUP);
    let is_fault = |line: &str| line.contains("cannot reload") && line.contains("lifetme");
    eventually("the complaint", async || server.logs().lines().any(is_fault).then_some(())).await;
    assert!(!visitor.get("/login").await.body.contains("Acme"));

    let public = json!({"listen": "127.0.0.1:0", "server_name": "example.org"});
    site.configure(json!({"tokens": null, "listen": "127.0.0.1:1", "console": {"audit_entries": 5}, "public": public}));
    let restart = "These need a restart: console.audit_entries, listen, public.listen, public.server_name.\n";
    assert_eq!(command(&site, "reload").await, format!("Reloaded: company.name.\n{restart}"));
    visitor.get("/login").await.says(200, "Acme");
    assert_eq!(command(&site, "reload").await, restart);
    assert_contains(command(&site, "doctor").await, "public.server_name; restart it");
    assert_eq!(login(&server, "nobody").await, "failed");
}

#[tokio::test]
async fn a_client_is_added_by_a_reload() {
    let mut site = Site::new().with(json!({"console": {"listen": "127.0.0.1:0", "base_url": ORIGIN}}));
    let server = site.start().await;
    let mut visitor = Visitor::new(&[server.console_address().await]);
    let request =
        "/oidc/authorize?client_id=wiki&redirect_uri=https://wiki.example.org/&response_type=code&scope=openid";
    assert_eq!(visitor.get(request).await.status, 404);

    let wiki = json!({"id": "wiki", "secret": "s", "redirect_uris": ["https://wiki.example.org/"]});
    site.configure(json!({"provider": {"clients": [wiki]}}));
    command(&site, "reload").await;

    assert!(visitor.get(request).await.header("location").starts_with("/login?next="));
}

#[tokio::test]
async fn a_new_url_waits_for_its_listener_and_doctor_fails_for_an_old_mail_password() {
    let console = |port: u16, password: &str| {
        let smtp = json!({"url": format!("smtp://chat:{password}@127.0.0.1:1"), "from": "chat@example.org"});
        json!({"console": {"listen": format!("127.0.0.1:{port}"), "base_url": format!("{ORIGIN}:1{port}"), "smtp": smtp}})
    };
    let mut site = Site::new().with(console(0, "old"));
    let _server = site.start().await;
    site.configure(console(1, "new"));
    assert_contains(site.run(&["doctor"]).await.stdout, "FAIL  running       the running service differs");

    assert_contains(command(&site, "reload").await, "These need a restart: console.base_url, console.listen.");

    assert_contains(command(&site, "console link").await, &format!("{ORIGIN}:10/link"));
}
