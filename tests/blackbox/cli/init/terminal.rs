//! The questions, at a real pseudo-terminal.

use std::fmt::Write;

use serde_json::json;

use super::trust::{own_fingerprint, slapd_with};
use super::{assert_says, at_terminal, config, directory, files, outcomes, site};
use crate::support::certificates::Certificate;
use crate::support::slapd::{Options, PEOPLE, SERVICE, SERVICE_PASSWORD, Slapd, group_dn, user_dn};

const CTRL_C: &str = "\u{3}";
const CTRL_D: &str = "\u{4}";

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_newcomer_gets_through_mistakes_and_thousands_of_groups_to_a_login() {
    let mut ldif = String::new();
    for number in 0..3000 {
        let (dn, member) = (group_dn(&format!("team-{number}")), user_dn(if number == 2999 { "alice" } else { "x" }));
        writeln!(ldif, "dn: {dn}\nobjectClass: groupOfNames\nmember: {member}\n").unwrap();
    }
    let slapd = Slapd::with(Options { certificate: Some(Certificate::Valid), ldif: &ldif, ..Options::default() }).await;
    let (site, account) = (site(), format!("{SERVICE}\n"));
    let dialog = [
        ("LDAP server", "http://wrong\n"),
        ("LDAP server", &format!(" {} \n", slapd.tls_address())),
        ("Trust this certificate?", "maybe\n"),
        ("Trust this certificate?", "Y\n"),
        ("Service account", &account),
        ("Its password", "mistyped\n"),
        ("Service account", &account),
        ("Its password", &format!("{SERVICE_PASSWORD}\n")),
        ("Base DN of the users [dc=example,dc=org]", "people\n"),
        ("Base DN", &format!("{PEOPLE}\n")),
        ("Group, by number", "m-2999\n"),
        ("Group, by number", "1\n"),
        ("Another group", "TEAM-7\n"),
        ("Another group", "\n"),
        ("Tinode's address", "\n"),
        ("Does your Tinode have users", "\n"),
    ];

    let (code, shown) = at_terminal(&site, &["init"], &dialog).await;

    assert_eq!(code, 0, "{shown}");
    assert_says(
        &shown,
        &[&own_fingerprint(&slapd), "was refused", "There are more", "All checks passed", "server_url"],
    );
    assert!(!shown.contains(SERVICE_PASSWORD) && !shown.contains("mistyped") && shown.lines().count() < 150, "{shown}");
    assert_eq!(directory(&site)["base_dn"], PEOPLE);
    assert_eq!(directory(&site)["required_groups"], json!([group_dn("team-2999"), group_dn("team-7")]));
    assert_eq!(outcomes(&site, &["alice", "bob"]).await, ["ok", "denied"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn giving_up_at_any_question_leaves_nothing() {
    let (slapd, site) = (slapd_with(Certificate::Valid).await, site());
    let (url, password) = (slapd.ldaps_url(), format!("{SERVICE_PASSWORD}\n"));
    let (trust, bind) = (("Trust this certificate?", "yes\n"), ("Its password", &*password));
    for (dialog, has_bound) in [
        (&[("Trust this certificate?", "\n"), ("LDAP server", CTRL_D)][..], false),
        (&[("Trust this certificate?", CTRL_C)], false),
        (&[trust, ("Its password", CTRL_C)], false),
        (&[trust, ("Its password", CTRL_D)], false),
        (&[trust, bind, ("Base DN", CTRL_D)], true),
        (&[trust, bind, ("Base DN", "\n"), ("Group", "\n"), ("Tinode's address", CTRL_C)], true),
    ] {
        let ((code, shown), traffic) =
            slapd.during(at_terminal(&site, &["init", "--url", &url, "--bind-dn", SERVICE], dialog)).await;
        assert_eq!((code, files(&site)), (1, Vec::new()), "{shown}");
        assert_says(&shown, &["error: cancelled; nothing was written"]);
        assert_eq!(!traffic.binds().is_empty(), has_bound, "{shown}");
    }
}

#[tokio::test]
async fn enter_twice_sets_up_local_accounts() {
    let site = site();

    let (code, shown) = at_terminal(&site, &["init"], &[("LDAP server", "\n"), ("Tinode's address", "\n")]).await;

    assert_eq!((code, &config(&site)["directories"]), (0, &json!(null)), "{shown}");
    assert_says(&shown, &["chatauth account add NAME"]);
}
