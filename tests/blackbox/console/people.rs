//! Finding a person, their history, and why they cannot log in.

use serde_json::json;

use super::Console;
use crate::support::ldap::{PASSWORD, line, replace, secret};
use crate::support::site::Store;
use crate::support::slapd::{Slapd, user_dn};
use crate::support::tinode::uid;

on_each_store!(a_person_is_found_however_their_name_is_typed_and_under_its_latest_form, "needs slapd");
async fn a_person_is_found_however_their_name_is_typed_and_under_its_latest_form(store: Store) {
    let mut slapd = Slapd::start().await;
    slapd.add_user("lm", &line("displayName", "Lena Müller"));
    slapd.add_user("so", "displayName: Sean O'Brien\n");
    let console = Console::start(store, slapd.settings()).await;
    console.servers[0].tinode().link(&uid(1), &secret("so")).await;
    console.servers[0].tinode().link(&uid(2), &secret("alice")).await;
    slapd.apply(&replace(&user_dn("alice"), "displayName", "Alice Zimmer"));
    let mut admin = console.operator().await;

    for (typed, login, state) in [
        ("muller", "lm", "No account yet"),
        ("M%C3%BCller,+Lena", "lm", "No account yet"),
        ("O%E2%80%99Brien", "so", "Active"),
        ("zimmer", "alice", "Active"),
    ] {
        let page = admin.get(&format!("/admin/accounts?q={typed}")).await;
        assert_eq!(page.all(r#"scope="row">.*?<bdi>(.*?)<"#), [login], "{typed}");
        page.says(200, state);
    }
    admin.get("/admin/accounts?q=*)(uid=*").await.says(200, "No account matches");
    slapd.stop();
    let page = admin.get("/admin/accounts?q=brien").await;
    page.says(200, "<bdi>so</bdi>");
    page.says(200, "The directory corp is not answering");
}

on_each_store!(events_stay_with_the_account_when_its_login_goes_to_another);
async fn events_stay_with_the_account_when_its_login_goes_to_another(store: Store) {
    let console = Console::on(crate::support::site::Site::on(store), 1, json!({})).await;
    let (hers, mut admin) = (console.add("jsmith", &[]).await, console.operator().await);
    console.chat_login("jsmith", "a guess").await;
    admin.get(&hers).await.says(200, "wrong password");
    admin.post(&format!("{hers}/suspend"), &[]).await;
    admin.post(&format!("{hers}/rename"), &[("login", "jdoe")]).await;
    let his = console.add("jsmith", &[]).await;

    let mut actions = async |path: &str| admin.get(path).await.all("<td><code>(.*?)<");
    assert_eq!(actions(&his).await, ["account.create"]);
    let history = ["account.rename", "account.suspend", "login", "account.create"];
    assert_eq!(actions(&hers).await, history);
    assert_eq!(actions(&hers.replace("accounts/", "audit?account=")).await, history);
    assert_eq!(actions("/admin/doctor?login=jsmith").await, [""; 0]);
    assert_eq!(actions("/admin/audit?who=SMIT&action=account.c&from=2020-01-01&until=2999-01-01").await.len(), 2);
    for days in ["until=2020-01-01", "from=2999-01-01"] {
        assert_eq!(actions(&format!("/admin/audit?{days}")).await, [""; 0]);
    }
    admin.get("/admin/audit?from=yesterday").await.refuses("from", "Write a day");
    assert!(admin.get("/admin/audit").await.all(r">(\d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC)<").len() > 4);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_login_check_names_the_group_and_sees_a_local_lock_while_the_directory_is_down() {
    let mut slapd = Slapd::start().await;
    let staff = slapd.add_group("staff", &[&user_dn("alice")]);
    let directory = slapd.directory(json!({"required_groups": [staff]}));
    let settings = json!({"directories": [directory], "local_accounts": true, "throttle": {"first_lock": "5m"}});
    let console = Console::start(Store::Embedded, settings).await;
    let mut admin = console.operator().await;
    for login in ["kim", "free"] {
        console.add(login, &[]).await;
    }
    for _ in 0..5 {
        console.chat_login("kim", "a guess").await;
    }
    let mut failures =
        async |login| admin.get(&format!("/admin/doctor?login={login}")).await.all(r"Fails</span>\s*(.*)");
    assert!(failures("bob").await[0].contains(&staff));

    slapd.stop();

    let locked = failures("kim").await;
    assert!(locked.len() == 1 && locked[0].starts_with("<strong>Lock<"), "{locked:?}");
    assert_eq!((failures("free").await.len(), console.chat_login("free", PASSWORD).await.as_str()), (0, "ok"));
}
