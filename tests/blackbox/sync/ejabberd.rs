//! Sync on a real ejabberd, set up as the manual says, in Debian's own file.

use serde_json::json;

use super::{OFTEN, assert_problem, fixed_site, run, sync};
use crate::support::assert_contains;
use crate::support::consumer::Consumer;
use crate::support::ejabberd::Ejabberd;
use crate::support::ldap::{PASSWORD, delete};
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::xmpp::Session;

#[tokio::test]
#[ignore = "needs slapd and ejabberd"]
async fn a_leaver_loses_their_sessions_although_another_chat_server_hangs() {
    let (slapd, (site, address)) = (Slapd::start().await, fixed_site(Store::Embedded));
    let caller = Consumer::create(&site, "ejabberd", "chat").await;
    let ejabberd = Ejabberd::on_debians_file(address, &caller, "").await;
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut site = site.with(slapd.settings()).with(json!({"sync": {
        "interval": OFTEN,
        "ejabberd": {"url": format!("http://{}/api", ejabberd.api), "hosts": ["example.org"]},
        "synapse": {"url": format!("http://{}", silent.local_addr().unwrap()), "server_name": "example.org", "admin_token": "t"},
    }}));
    let server = site.start().await;
    let log_in = async |login| Session::log_in(ejabberd.address, login, PASSWORD).await;
    let (phone, laptop, mut bob) = (log_in("alice").await, log_in("alice").await, log_in("bob").await.unwrap());

    slapd.apply(&delete(&user_dn("alice")));

    for session in [phone, laptop] {
        assert!(session.unwrap().closed().await.contains("policy-violation"));
    }
    log_in("alice").await.unwrap_err();
    assert!(bob.is_open().await);
    assert_eq!(sync(&site, "status").await["targets"]["synapse"], false);

    server.stop().await;
    site.configure(json!({"sync": {"synapse": null}}));
    run(&site).await;
    assert_contains(site.run(&["doctor"]).await.success(), "may close sessions on example.org");
    site.configure(json!({"sync": {"ejabberd": {"hosts": ["example.com"]}}}));
    assert_problem(&sync(&site, "run").await, "choose from: example.org");
}
