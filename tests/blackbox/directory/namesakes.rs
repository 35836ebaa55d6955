//! A local account whose login a directory gains later.

use serde_json::json;

use crate::support::ldap::secret;
use crate::support::site::Site;
use crate::support::slapd::Slapd;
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

    assert!(site.run(&["account", "link", "carol", "--", &uid(2)]).await.failure().contains("another account"));
    site.run(&["account", "link", "carol", "--", &uid(1)]).await.success();
    assert_eq!(tinode.auth(&secret("carol")).await["rec"]["uid"], uid(1));
}
