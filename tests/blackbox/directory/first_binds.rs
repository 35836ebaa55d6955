//! A first login is `auth` and `link`, and one bind.

use serde_json::json;

use super::{Chat, templated};
use crate::support::ldap::{PASSWORD, secret};
use crate::support::postgres::Database;
use crate::support::slapd::{Options, Slapd, user_dn};
use crate::support::tinode::{outcome, uid};

/// RFC 4226's codes for its example key, from the counter 1 on.
const CODES: [&str; 2] = ["287082", "359152"];

/// A server on which these users' passwords must end in one of [`CODES`].
async fn with_codes(logins: &[&str]) -> Slapd {
    let slapd = Slapd::with(Options { global: "moduleload otp", database: "overlay otp", ..Options::default() }).await;
    for login in logins {
        let dn = user_dn(login);
        let token = format!(
            "objectClass: oathHOTPUser\nobjectClass: oathHOTPToken\nobjectClass: oathHOTPParams\n\
             oathHOTPToken: {dn}\noathHOTPParams: {dn}\noathSecret: 12345678901234567890\noathHOTPCounter: 0\n\
             oathHOTPLookAhead: 2\noathOTPLength: 6\noathHMACAlgorithm: 1.2.840.113549.2.7\n"
        );
        slapd.add_user(login, &token);
    }
    slapd
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_first_login_with_the_directorys_one_time_code_is_one_bind() {
    let slapd = with_codes(&["searched", "templated"]).await;
    for (login, way) in [("searched", json!({})), ("templated", templated())] {
        let chat = Chat::on(slapd.directory(way)).await;
        let [first, second] = CODES.map(|code| secret(login) + code);
        let first_login = async {
            assert!(chat.tinode.auth(&first).await["newacc"].is_object(), "{login}");
            assert_eq!(outcome(&chat.tinode.link(&uid(1), &first).await), "ok", "{login}");
        };
        assert_eq!(slapd.during(first_login).await.1.user_binds(), [user_dn(login)]);
        assert_eq!(chat.outcome_of(&first).await, "failed", "{login}");
        assert_eq!(outcome(&chat.tinode.link(&uid(1), &first).await), "failed", "{login}");
        assert_eq!(chat.tinode.auth(&second).await["rec"]["uid"], uid(1), "{login}");
    }
}

#[tokio::test]
#[ignore = "needs slapd and PostgreSQL"]
async fn the_link_may_reach_another_replica() {
    let slapd = with_codes(&["searched", "templated"]).await;
    for (login, way) in [("searched", json!({})), ("templated", templated())] {
        let mut settings = Database::new().settings();
        settings["directories"] = json!([slapd.directory(way)]);
        let (one, other) = tokio::join!(Chat::with(settings.clone()), Chat::with(settings));
        let secret = secret(login) + CODES[0];
        assert!(one.tinode.auth(&secret).await["newacc"].is_object(), "{login}");
        assert_eq!(outcome(&other.tinode.link(&uid(1), &secret).await), "ok", "{login}");
        assert_eq!(outcome(&one.tinode.link(&uid(1), &secret).await), "failed", "{login}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_first_bind_stands_only_for_its_own_secret_and_until_a_revocation() {
    let slapd = Slapd::start().await;
    let resetter = json!({"allow_password_change": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org"});
    let chat = Chat::on(slapd.directory(resetter)).await;
    for login in ["changed", "suspended", "disabled"] {
        slapd.add_user(login, "");
        assert_eq!(chat.outcome(login).await, "ok");
    }
    assert_eq!(outcome(&chat.tinode.link(&uid(1), &format!("changed:{PASSWORD}x")).await), "failed");
    chat.site.run_with_stdin(&["account", "passwd", "changed"], "a new password\n").await.success();
    chat.site.run(&["account", "suspend", "suspended"]).await.success();
    slapd.disable("disabled");
    for (login, expected) in [("changed", "failed"), ("suspended", "denied"), ("disabled", "denied")] {
        assert_eq!(outcome(&chat.tinode.link(&uid(1), &secret(login)).await), expected, "{login}");
    }
}
