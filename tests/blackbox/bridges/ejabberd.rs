//! The manual's settings on a real ejabberd. It is slow to start, so the checks share one.

use serde_json::{Value, json};

use super::service::Service;
use crate::support::ejabberd::Ejabberd;
use crate::support::eventually;
use crate::support::http::Http;
use crate::support::slapd::{Slapd, person, user_dn};
use crate::support::tinode::{encode, outcome, uid};
use crate::support::xmpp::Session;

const CONFIG: &str = "loglevel: debug
modules: {mod_admin_extra: {}}
api_permissions:
  test: {from: [mod_http_api], who: {ip: 127.0.0.0/8}, what: [ban_account, kick_user]}
";

#[tokio::test]
#[ignore = "needs ejabberd and slapd"]
async fn ejabberd_does_what_the_manual_says() {
    let slapd = Slapd::start().await;
    slapd.apply(&person(&user_dn("carol"), "carol", "clé:secrète"));
    let service = Service::start(slapd.settings()).await;
    let ejabberd = Ejabberd::asking(service.server.address, &service.caller, CONFIG).await;

    only_right_passwords_log_in(&ejabberd).await;
    let sent = encode("\0dave\0dave1234");
    eventually("a password in the debug log", async || ejabberd.daemon.log().contains(&sent).then_some(())).await;
    a_ban_overwrites_the_password_for_tinode_too(&service, &ejabberd).await;

    let session = service.check_a_suspension_stops_only_new_logins(ejabberd.address).await;
    command(&ejabberd, "kick_user", json!({"user": "dave", "host": "example.org"})).await;
    assert!(session.closed().await.contains("<policy-violation"));

    service.check_every_spelling_logs_in(ejabberd.address).await;
    service.check_an_outage_looks_like_a_wrong_password(ejabberd.address).await;
}

async fn only_right_passwords_log_in(ejabberd: &Ejabberd) {
    for (user, password, expected) in [
        ("dave", "dave1234", true),
        ("dave", "dave1235", false),
        ("carol", "clé:secrète", true),
        ("carol", "clé", false),
        ("carol", "cle:secrete", false),
        ("nobody", "dave1234", false),
    ] {
        assert_eq!(Session::log_in(ejabberd.address, user, password).await.is_ok(), expected, "{user} {password}");
    }
}

async fn a_ban_overwrites_the_password_for_tinode_too(service: &Service, ejabberd: &Ejabberd) {
    let tinode = service.tinode();
    tinode.sign_up(&uid(100), "erin:erin1234").await;
    assert_eq!(outcome(&tinode.auth("erin:erin1234").await), "ok");
    for user in ["erin", "carol"] {
        command(ejabberd, "ban_account", json!({"user": user, "host": "example.org", "reason": "spam"})).await;
    }
    assert_eq!(outcome(&tinode.auth("erin:erin1234").await), "failed");
    assert!(Session::log_in(ejabberd.address, "carol", "clé:secrète").await.is_ok(), "a directory's user gets back in");
}

async fn command(ejabberd: &Ejabberd, name: &str, arguments: Value) {
    let reply = Http::new(ejabberd.api).post(&format!("/api/{name}"), &arguments).await;
    assert_eq!(reply.status, 200, "{reply:?}");
}
