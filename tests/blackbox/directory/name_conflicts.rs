//! A local account whose login a directory gains later.

use serde_json::json;

use crate::support::assert_contains;
use crate::support::ldap::{delete, secret};
use crate::support::site::Site;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::{outcome, uid};

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_suspension_reaches_the_one_who_could_log_in_and_link_carries_the_uid_over() {
    let slapd = Slapd::start().await;
    let site = Site::new().with(slapd.settings()).with(json!({"local_accounts": true}));
    let server = site.start().await;
    let tinode = server.tinode();
    tinode.sign_up(&uid(1), "carol:local password").await;
    tinode.sign_up(&uid(2), "dave:local password").await;
    slapd.add_user("carol", "");

    site.run(&["account", "suspend", "carol"]).await.success();
    assert_eq!(outcome(&tinode.auth(&secret("carol")).await), "denied");
    site.run(&["account", "resume", "carol"]).await.success();

    assert_contains(site.run(&["account", "link", "carol", "--", &uid(2)]).await.failure(), "another account");
    site.run(&["account", "link", "carol", "--", &uid(1)]).await.success();
    assert_eq!(tinode.auth(&secret("carol")).await["rec"]["uid"], uid(1));
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_local_password_stays_refused_while_the_directory_that_holds_its_login_is_down() {
    let mut slapd = Slapd::start().await;
    let site = Site::new().with(slapd.settings()).with(json!({"local_accounts": true}));
    let server = site.start().await;
    for (number, login) in ["carol", "dave", "erin"].into_iter().enumerate() {
        server.tinode().sign_up(&uid(number), &format!("{login}:local password")).await;
    }
    slapd.add_user("carol", "");
    slapd.add_user("dave", "mail: david@example.org\n");
    for typed in ["carol", "david@example.org"] {
        assert_eq!(outcome(&server.tinode().auth(&format!("{typed}:local password")).await), "failed");
    }
    server.stop().await;
    slapd.stop();
    let server = site.start().await;
    let local_login = async |login| outcome(&server.tinode().auth(&format!("{login}:local password")).await).to_owned();
    for (login, expected) in [("carol", "internal"), ("dave", "internal"), ("erin", "ok")] {
        assert_eq!(local_login(login).await, expected, "{login}");
    }

    slapd.restart().await;
    slapd.apply(&delete(&user_dn("carol")));
    assert_eq!(outcome(&server.tinode().auth(&secret("alice")).await), "ok");
    assert_eq!(local_login("carol").await, "ok");
    slapd.stop();
    assert_eq!(local_login("carol").await, "ok");
}
