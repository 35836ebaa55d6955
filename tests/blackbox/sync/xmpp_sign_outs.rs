//! Sign-outs on ejabberd and Prosody, each set up as the manual says in Debian's own file.

use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;

use serde_json::json;

use super::{BY_HAND, fixed_site};
use crate::support::assert_contains;
use crate::support::consumer::Consumer;
use crate::support::ejabberd::Ejabberd;
use crate::support::ldap::PASSWORD;
use crate::support::prosody::Prosody;
use crate::support::site::{Site, Store};
use crate::support::xmpp::Session;

/// Returns what Alice's client was told.
async fn sign_out(site: &Site, server: SocketAddr) -> String {
    for login in ["alice", "bob"] {
        site.add_account(login, PASSWORD).await;
    }
    let log_in = async |login| Session::log_in(server, login, PASSWORD).await.unwrap();
    let (alice, mut bob) = (log_in("alice").await, log_in("bob").await);
    let mut late = Session::authenticate(server, "alice", PASSWORD).await.unwrap();

    let commanded = site.run(&["account", "sign-out", "alice"]);
    let binding = async {
        let told = alice.closed().await;
        if late.bind().await.is_ok() {
            late.closed().await;
        }
        told
    };
    let (_, told) = tokio::join!(commanded, binding);

    assert!(bob.is_open().await && log_in("alice").await.is_open().await);
    told
}

#[tokio::test]
#[ignore = "needs ejabberd"]
async fn ejabberd_closes_even_a_session_that_binds_after_the_sign_out() {
    let (site, address) = fixed_site(Store::Embedded);
    let ejabberd = Ejabberd::on_debians_file(address, &Consumer::create(&site, "ejabberd", "chat").await, "").await;
    let target = json!({"url": format!("http://{}/api", ejabberd.api), "hosts": ["example.org"]});
    let site = site.with(json!({"sync": {"interval": BY_HAND, "ejabberd": target}}));
    let _server = site.start().await;

    assert_contains(sign_out(&site, ejabberd.address).await, "policy-violation");
}

#[tokio::test]
#[ignore = "needs Prosody and root"]
async fn prosody_closes_the_sessions_and_says_why() {
    let (site, address) = fixed_site(Store::Embedded);
    let prosody = Prosody::on_debians_file(address, &Consumer::create(&site, "prosody", "chat").await).await;
    let socket = prosody.folder.join("prosody.sock");
    let site =
        site.with(json!({"sync": {"interval": BY_HAND, "prosody": {"socket": socket, "hosts": ["example.org"]}}}));
    let _server = site.start().await;

    assert_contains(sign_out(&site, prosody.address).await, "You were signed out");
    assert_eq!(std::fs::metadata(socket).unwrap().mode() & 0o027, 0o020);
}
