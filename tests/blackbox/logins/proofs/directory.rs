//! Proofs that a directory gave, and that were slow to arrive.

use serde_json::json;

use super::{Protocols, site};
use crate::support::eventually;
use crate::support::ldap::{PASSWORD, secret};
use crate::support::relay::Relay;
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::{outcome, uid};

on_each_store!(a_login_whose_bind_came_before_the_password_change_gets_nothing, "needs slapd");
async fn a_login_whose_bind_came_before_the_password_change_gets_nothing(store: Store) {
    let slapd = Slapd::start().await;
    let logins = ["linked", "tinode", "unstored", "deleted"];
    for login in logins {
        slapd.add_user(login, "");
    }
    let group = slapd.add_group("chatters", &logins.map(user_dn).each_ref().map(String::as_str));
    let relay = Relay::to(slapd.address()).await;
    let directory = slapd.directory(json!({
        "urls": [format!("ldap://{}", relay.address)], "required_groups": [group], "timeout": "60s",
        "allow_password_change": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org",
    }));
    let site = site(store).with(json!({"directories": [directory]}));
    let server = site.start().await;
    let protocols = Protocols::of(&server).await;

    for (number, login) in logins.into_iter().enumerate() {
        if number < 2 {
            assert_eq!(outcome(&protocols.tinode.link(&uid(number), &secret(login)).await), "ok");
        }
        relay.hold_answer_to_next(PASSWORD);
        let slow_login = async {
            match login {
                "tinode" => outcome(&protocols.tinode.auth(&secret(login)).await) == "ok",
                _ => protocols.log_in(login, PASSWORD).await.is_some(),
            }
        };
        let change = async {
            eventually("the bind", async || relay.is_holding().then_some(())).await;
            site.run_with_stdin(&["account", "passwd", login], "a new password\n").await.success();
            if login == "deleted" {
                site.run(&["account", "delete", login]).await.success();
            }
            relay.release();
        };
        assert!(!tokio::join!(slow_login, change).0, "{login}");
        assert!(protocols.log_in(login, "a new password").await.is_some(), "{login}");
    }
}
