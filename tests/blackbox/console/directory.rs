//! Directory users in the console, on OpenLDAP and on Active Directory.

use serde_json::json;

use super::{Console, NEW_PASSWORD, change_password, scan};
use crate::support::ldap::{PASSWORD, line, replace};
use crate::support::samba::{DOMAIN, Samba};
use crate::support::site::Store;
use crate::support::slapd::{Options, POLICY, Slapd, user_dn};
use crate::support::visitor::{Page, Visitor};

pub const SELF_SERVICE: &str = r#"access to attrs=userPassword by self write by dn.exact="cn=resetter,ou=services,dc=example,dc=org" write by * auth"#;

/// Answers the page that asks for a new password.
async fn renew(visitor: &mut Visitor, step: &Page, old: &str, new: &str, code: &str) -> Page {
    let step = step.input("step");
    visitor
        .post("/login/password", &[&change_password(old, new)[..], &[("step", &step), ("code", code)]].concat())
        .await
}

on_each_store!(a_directory_password_is_changed_under_the_directorys_policy_even_when_it_has_expired, "needs slapd");
async fn a_directory_password_is_changed_under_the_directorys_policy_even_when_it_has_expired(store: Store) {
    let slapd = Slapd::with(Options { database: SELF_SERVICE, ..Options::default() }).await;
    let under_policy = format!("pwdPolicySubentry: {POLICY}\n");
    for login in ["carol", "reset", "stale"] {
        slapd.add_user(login, &under_policy);
    }
    slapd.apply(&replace(&user_dn("reset"), "pwdReset", "TRUE"));
    slapd.apply(&replace(&user_dn("stale"), "pwdChangedTime", "20200101000000Z"));
    let directory = json!({"allow_password_change": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org"});
    let console = Console::start(store, json!({"directories": [slapd.directory(directory)]})).await;

    let mut carol = console.signed_in("carol").await;
    carol
        .post("/account/password", &change_password("wrong", NEW_PASSWORD))
        .await
        .refuses("password", "not your current");
    carol
        .post("/account/password", &change_password(PASSWORD, "Too short"))
        .await
        .refuses("new", "quality checking policy");
    carol.post("/account/password", &change_password(PASSWORD, NEW_PASSWORD)).await.leads_to("/account?done=password");
    assert_eq!(console.chat_login("carol", NEW_PASSWORD).await, "ok");

    let app = crate::support::totp::Authenticator::enrol(&console.site, "stale").await;
    for login in ["reset", "stale"] {
        let mut visitor = console.visitor();
        visitor.sign_in(login, "wrong").await.refuses("password", "wrong");
        let step = visitor.sign_in(login, PASSWORD).await;
        assert!(!visitor.is_signed_in().await);
        renew(&mut visitor, &step, "wrong", NEW_PASSWORD, "").await.refuses("password", "wrong");
        if login == "stale" {
            renew(&mut visitor, &step, PASSWORD, NEW_PASSWORD, "").await.refuses("code", "Type the code");
        }
        renew(&mut visitor, &step, PASSWORD, "Too short", &app.code(0)).await.refuses("new", "quality checking policy");
        renew(&mut visitor, &step, PASSWORD, NEW_PASSWORD, &app.code(1)).await.leads_to("/account");
        assert!(visitor.is_signed_in().await);
        let expected = if login == "stale" { "challenge" } else { "ok" };
        assert_eq!(console.chat_login(login, NEW_PASSWORD).await, expected);
    }
}

#[tokio::test]
#[ignore = "needs Samba"]
async fn active_directory_takes_a_users_own_change_from_a_service_account_without_rights() {
    let samba = Samba::shared();
    let quoted: Vec<u8> = format!("\"{PASSWORD}\"").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let user = format!(
        "dn: CN=renewer,OU=Staff,{DOMAIN}\nobjectClass: user\nsAMAccountName: renewer\nuserAccountControl: 512"
    );
    samba.apply(&format!("{user}\n{}pwdLastSet: 0\n", line("unicodePwd", quoted)));
    let directory = samba.directory(json!({"allow_password_change": true}));
    let console = Console::start(Store::Embedded, json!({"directories": [directory]})).await;

    let mut visitor = console.visitor();
    let step = visitor.sign_in("renewer", PASSWORD).await;
    renew(&mut visitor, &step, PASSWORD, "lowercaseonly", "").await.refuses("new", "complexity");
    renew(&mut visitor, &step, PASSWORD, NEW_PASSWORD, "").await.leads_to("/account");
    assert_eq!(console.chat_login("renewer", NEW_PASSWORD).await, "ok");
    // The domain's minimum age holds only for a user's own change, and not for a reset.
    visitor
        .post("/account/password", &change_password(NEW_PASSWORD, "Third password 3"))
        .await
        .refuses("new", "too young");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_directory_decides_at_each_request_who_is_signed_in_who_is_an_admin_and_who_must_enrol() {
    let mut slapd = Slapd::start().await;
    slapd.add_user("carol", "");
    let inner = slapd.add_group("helpdesk", &[&user_dn("alice")]);
    let (admins, finance) = (slapd.add_group("it", &[&inner]), slapd.add_group("finance", &[&user_dn("carol")]));
    let roots = slapd.add_group("roots", &[&user_dn("bob")]);
    let settings = json!({
        "directories": [slapd.directory(json!({"root_groups": [roots]}))],
        "console": {"admin_groups": [admins]},
        "second_factor": {"required_groups": [finance]},
    });
    let console = Console::start(Store::Embedded, settings).await;
    assert_eq!(
        [console.chat_login("bob", PASSWORD).await, console.chat_login("carol", PASSWORD).await],
        ["ok", "denied"]
    );
    let (mut alice, mut bob) = (console.signed_in_with_code("alice").await, console.signed_in_with_code("bob").await);
    bob.get("/admin").await.says(403, "for admins");
    bob.post("/account/password", &change_password(PASSWORD, NEW_PASSWORD)).await.says(403, "cannot be changed here");
    alice.get("/admin").await.says(200, ">Up<");
    alice.get("/admin/doctor?login=carol").await.says(200, "Required, and not set up");
    assert_eq!(console.site.accounts().await.len(), 2);
    assert!(
        alice
            .post("/admin/doctor/account", &[("login", "carol")])
            .await
            .header("location")
            .starts_with("/admin/accounts/")
    );

    slapd.disable("bob");
    assert!(!bob.is_signed_in().await);
    alice.get("/admin/doctor?login=bob").await.says(200, "the account is disabled");

    slapd.stop();
    for words in ["The directory “corp” is not answering", "chatauth console link"] {
        alice.get("/admin").await.says(503, words);
    }
    console.operator().await.get("/admin").await.says(200, ">Down<");
    slapd.restart().await;
    slapd.apply(&replace(&inner, "member", &user_dn("carol")));
    alice.get("/admin").await.says(403, "for admins");
}

on_each_store!(an_expired_password_is_changed_within_its_grace_and_a_refusal_spends_no_recovery_code, "needs slapd");
async fn an_expired_password_is_changed_within_its_grace_and_a_refusal_spends_no_recovery_code(store: Store) {
    let slapd = Slapd::with(Options { database: SELF_SERVICE, ..Options::default() }).await;
    slapd.add_user("carol", &format!("pwdPolicySubentry: {POLICY}\n"));
    let directory = slapd.directory(json!({"allow_password_change": true}));
    let mut console = Console::start(store, json!({"directories": [directory]})).await;
    let mut carol = console.signed_in("carol").await;
    let app = scan(&carol.get("/account/second-factor/setup").await);
    let codes = carol.post("/account/second-factor/setup", &[("code", &app.code(0))]).await.all("<li><code>(.*?)<");
    slapd.apply(&replace(POLICY, "pwdGraceAuthNLimit", &console.servers.len().to_string()));
    slapd.apply(&replace(&user_dn("carol"), "pwdChangedTime", "20200101000000Z"));

    let mut visitor = console.visitor();
    let step = visitor.sign_in("carol", PASSWORD).await;
    step.says(200, "Your password has expired");
    for _ in 0..3 {
        renew(&mut visitor, &step, PASSWORD, "Too short", &codes[0]).await.refuses("new", "quality checking policy");
        // The next attempt goes to the other replica.
        visitor.get("/login").await;
    }
    console.reload(json!({"company": {"name": "Acme"}})).await;
    renew(&mut visitor, &step, PASSWORD, NEW_PASSWORD, &codes[0]).await.leads_to("/account");

    visitor.get("/account").await.says(200, "9 unused");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_directory_that_forbids_the_change_is_explained() {
    let slapd = Slapd::start().await;
    let directory = slapd.directory(json!({"allow_password_change": true}));
    let console = Console::start(Store::Embedded, json!({"directories": [directory]})).await;
    let refusal =
        console.signed_in("alice").await.post("/account/password", &change_password(PASSWORD, NEW_PASSWORD)).await;
    refusal.refuses("new", "does not let you change your password here");
}

#[tokio::test]
#[ignore = "needs Samba"]
async fn a_password_that_active_directory_has_let_expire_is_renewed() {
    let directory = Samba::shared().directory(json!({"allow_password_change": true}));
    let console = Console::start(Store::Embedded, json!({"directories": [directory]})).await;
    assert_eq!(console.chat_login("aged", PASSWORD).await, "expired");

    let mut visitor = console.visitor();
    let step = visitor.sign_in("aged", PASSWORD).await;
    renew(&mut visitor, &step, PASSWORD, NEW_PASSWORD, "").await.leads_to("/account");

    assert_eq!(console.chat_login("aged", NEW_PASSWORD).await, "ok");
}
