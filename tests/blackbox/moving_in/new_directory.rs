//! Entries that have new ids.

use serde_json::{Value, json};

use super::{adopt, command, login, refusal};
use crate::support::assert_contains;
use crate::support::ldap::{delete, secret};
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::uid;
use crate::support::totp::Authenticator;

async fn first_login(server: &Server, login: &str, number: usize) {
    server.tinode().auth(&secret(login)).await;
    assert_eq!(server.tinode().link(&uid(number), &secret(login)).await, json!({}));
}

async fn lasting(site: &Site, login: &str) -> [Value; 3] {
    let account = site.account(login).await;
    ["id", "uid", "totp"].map(|key| account[key].clone())
}

on_each_store!(accounts_move_to_a_new_directory_with_their_id_user_and_second_factor, "needs slapd");
async fn accounts_move_to_a_new_directory_with_their_id_user_and_second_factor(store: Store) {
    let (old, new) = tokio::join!(Slapd::start(), Slapd::start());
    for (slapd, logins) in [(&old, ["lena", "tom", "left"]), (&new, ["l.fischer", "tom", "other"])] {
        for (login, address) in logins.into_iter().zip(["lena", "tom", logins[2]]) {
            slapd.add_user(login, &format!("mail: {address}@example.org\n"));
        }
    }
    let mut site = Site::on(store).with(old.settings());
    let server = site.start().await;
    for (number, login) in (1..).zip(["lena", "tom", "left"]) {
        first_login(&server, login, number).await;
    }
    let app = Authenticator::enrol(&site, "lena").await;
    let before = [lasting(&site, "lena").await, lasting(&site, "tom").await];
    server.stop().await;
    site.configure(json!({"directories": [new.directory(json!({"name": "new"}))]}));
    let server = site.start().await;
    first_login(&server, "tom", 9).await;
    let report = site.run(&["doctor"]).await;
    assert!(!report.status.success() && report.stdout.contains("cannot log in: 3. To move them"), "{report:?}");

    assert_eq!(adopt(&site, "--unmatched suspend").await, ["suspend left", "adopt lena l.fischer", "adopt tom tom"]);

    assert_eq!([lasting(&site, "l.fischer").await, lasting(&site, "tom").await], before);
    let reply = server.tinode().auth(&format!("{}:{}", secret("l.fischer"), app.code(0))).await;
    assert_eq!(reply["rec"]["uid"], uid(1));
    assert_eq!(site.accounts().await.len(), 3);
    assert_eq!(adopt(&site, "--unmatched suspend").await, ["done left"]);
    command(&site, "doctor").await;
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn linking_an_entry_that_was_made_again_keeps_the_account() {
    let slapd = Slapd::start().await;
    let site = Site::new().with(slapd.settings());
    let server = site.start().await;
    first_login(&server, "bob", 1).await;
    let app = Authenticator::enrol(&site, "bob").await;
    let before = lasting(&site, "bob").await;
    slapd.apply(&delete(&user_dn("bob")));
    slapd.add_user("bob", "");
    first_login(&server, "bob", 2).await;

    assert_contains(refusal(&site, "account link bob usrNOBODY").await, "a uid is 11 characters");
    command(&site, &format!("account link bob usr{}", uid(1))).await;

    assert_eq!((lasting(&site, "bob").await, site.accounts().await.len()), (before, 1));
    assert_eq!(login(&server, &format!("{}:{}", secret("bob"), app.code(0))).await, "ok");
}
