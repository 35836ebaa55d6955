//! chatauth's own groups in each setting that takes a group. Rooms are tested with their chat servers.

use serde_json::{Value, json};

use super::{command, login, refusal};
use crate::support::assert_contains;
use crate::support::consumer::Consumer;
use crate::support::ldap::{PASSWORD, secret};
use crate::support::site::{Site, Store};
use crate::support::slapd::{Slapd, user_dn};
use crate::support::totp::Authenticator;
use crate::support::visitor::{ORIGIN, Visitor};

on_each_store!(a_group_of_our_own_admits_and_makes_root_as_a_directorys_does, "needs slapd");
async fn a_group_of_our_own_admits_and_makes_root_as_a_directorys_does(store: Store) {
    let slapd = Slapd::start().await;
    let staff = slapd.add_group("staff", &[&user_dn("alice")]);
    let groups = json!({"required_groups": [staff, "Extra"], "root_groups": ["ops"], "tag_groups": ["extra"]});
    let site = Site::on(store).with(json!({"directories": [slapd.directory(groups)], "local_accounts": true}));
    let server = site.start().await;
    assert_contains(server.logs(), "root_groups names the group ops, which chatauth does not have");
    assert_contains(command(&site, "doctor").await, "required_groups names the group extra");
    site.add_account("guest", PASSWORD).await;
    let record = async |login| server.tinode().auth(&secret(login)).await["rec"].take();
    let levels = async || [record("alice").await["authlvl"].take(), record("guest").await["authlvl"].take()];
    assert_eq!(
        (login(&server, &secret("bob")).await, levels().await),
        ("denied".to_owned(), ["auth"; 2].map(Value::from))
    );
    assert_contains(refusal(&site, "group add ops alice").await, "there is no group ops");

    for words in ["create ops", "create extra", "add extra bob", "add ops alice", "add ops guest", "add ops guest"] {
        command(&site, &format!("group {words}")).await;
    }

    assert_contains(refusal(&site, "group create OPS").await, "exists already");
    assert_contains(&record("bob").await["tags"], "group:extra");
    assert_contains(command(&site, "doctor --login bob").await, "group:extra");
    assert_eq!(levels().await, ["root"; 2]);
    assert_eq!(command(&site, "group show ops").await.lines().count(), 3);
    let copy = Site::new().with(json!({"local_accounts": true}));
    copy.run_with_stdin(&["import", "-"], command(&site, "export -").await).await.success();
    assert_eq!(copy.account("guest").await["groups"], json!(["ops"]));

    command(&site, "group remove extra bob").await;
    command(&site, "group delete ops").await;
    command(&site, "group create ops").await;
    assert_eq!(
        (login(&server, &secret("bob")).await, levels().await),
        ("denied".to_owned(), ["auth"; 2].map(Value::from))
    );
    assert!(site.account("guest").await["cut_off_at"].is_string() && site.account("bob").await["cut_off_at"].is_null());
}

#[tokio::test]
async fn a_group_of_our_own_makes_admins_and_requires_a_second_factor() {
    let console = json!({"listen": "127.0.0.1:0", "base_url": ORIGIN, "admin_groups": ["IT admins"]});
    let site = Site::new().with(json!({"console": console, "second_factor": {"required_groups": ["it admins"]}}));
    let (server, script) = (site.start().await, Consumer::create(&site, "script", "admin").await);
    site.add_account("ann", PASSWORD).await;
    site.run(&["group", "create", "IT admins"]).await.success();
    let refused =
        server.http().authorized(&script.basic()).post("/v1/accounts/ann/groups/it%20admins", &json!({})).await;
    assert_contains(refused.json(), "this group's members are admins");
    assert_eq!(login(&server, &secret("ann")).await, "ok");

    site.run(&["group", "add", "it admins", "ann"]).await.success();

    assert_eq!(login(&server, &secret("ann")).await, "denied");
    let (app, mut ann) = (Authenticator::enrol(&site, "ann").await, Visitor::new(&[server.console_address().await]));
    let step = ann.sign_in("ann", PASSWORD).await;
    ann.give_code(&step, &app.code(0)).await;
    assert_eq!(ann.get("/admin").await.status, 200);
    site.run(&["group", "remove", "it admins", "ann"]).await.success();
    assert_eq!(ann.get("/admin").await.status, 403);
}

#[tokio::test]
async fn a_setting_that_is_neither_a_dn_nor_a_name_is_refused() {
    for (group, cause) in
        [("cn=admins,example", "is not a whole DN"), ("a,b", "a group's name is"), ("", "a group's name is")]
    {
        let site = Site::new().with(json!({"console": {"admin_groups": [group]}}));
        let message = site.refusal_to_start().await;
        assert!(message.contains("console.admin_groups[0]") && message.contains(cause), "{message}");
    }
}
