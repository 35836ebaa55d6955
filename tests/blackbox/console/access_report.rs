//! The access report.

use std::fmt::Write;

use serde_json::{Value, json};

use super::Console;
use crate::moving_in::{command, refusal};
use crate::support::assert_contains;
use crate::support::ldap::{PASSWORD, secret};
use crate::support::site::Store;
use crate::support::slapd::{PEOPLE, Slapd, person, user_dn};
use crate::support::tinode::uid;
use crate::support::totp::Authenticator;

async fn rows(console: &Console) -> Vec<Value> {
    serde_json::from_str(&command(&console.site, "access-report --json").await).unwrap()
}

on_each_store!(the_report_has_everyone_who_may_log_in_and_nobody_else, "needs slapd");
async fn the_report_has_everyone_who_may_log_in_and_nobody_else(store: Store) {
    let mut slapd = Slapd::start().await;
    for login in ["never", "outside", "disabled", "barred", "helper"] {
        slapd.add_user(login, "");
    }
    slapd.disable("disabled");
    let inner = slapd.add_group("inner", &[&user_dn("never")]);
    let members = ["alice", "disabled", "barred"].map(user_dn);
    let staff = slapd.add_group("staff", &[&members[0], &members[1], &members[2], &inner]);
    let settings = json!({
        "directories": [slapd.directory(json!({"required_groups": [staff, "guests"], "root_groups": [inner]}))],
        "local_accounts": true, "second_factor": {"required_groups": [inner]}, "console": {"help_desk_groups": ["guests"]},
    });
    let console = Console::start(store, settings).await;
    for login in ["kim", "ended", "hidden"] {
        console.add(login, &[]).await;
    }
    let commands = "group create guests,group add guests helper,account suspend barred,account expire ended 2020-01-01,\
                    account expire kim 2999-01-31,console admin add kim";
    for words in commands.split(',') {
        command(&console.site, words).await;
    }
    slapd.add_user("hidden", "");
    slapd.add_user("twin", "");
    slapd.apply(&person(&format!("cn=twin,{PEOPLE}"), "twin", PASSWORD));
    slapd.apply(&format!("dn: {staff}\nchangetype: modify\nadd: member\nmember: {}\n", user_dn("twin")));
    Authenticator::enrol(&console.site, "kim").await;
    console.servers[0].tinode().link(&uid(1), &secret("alice")).await;
    assert_eq!(console.chat_login("alice", PASSWORD).await, "ok");

    let line = |row: &Value| {
        let facts = ["login", "source", "level", "console", "second_factor", "expires_at"];
        let facts = facts.map(|key| row[key].as_str().unwrap_or("-")).join(" ");
        format!("{facts} {} {}", row["groups"].as_array().unwrap().len(), row["last_seen_at"].is_string())
    };
    assert_eq!(
        rows(&console).await.iter().map(line).collect::<Vec<_>>(),
        [
            "kim local auth admin on 2999-01-31T23:59:59.999Z 0 false",
            "helper corp auth help desk off - 1 false",
            "alice corp auth - off - 1 true",
            "never corp root - missing - 2 false",
        ]
    );
    let mut admin = console.operator().await;
    admin.get("/admin/access").await.says(200, "staff, inner");

    slapd.stop();
    assert_contains(refusal(&console.site, "access-report").await, "directory corp");
    admin.get("/admin/access/csv").await.says(503, "would be incomplete");
}

on_each_store!(a_long_report_is_whole_and_no_cell_is_a_formula);
async fn a_long_report_is_whole_and_no_cell_is_a_formula(store: Store) {
    let console = Console::start(store, json!({})).await;
    assert_eq!(rows(&console).await, [] as [Value; 0]);
    let mut list = "login,mail\n".to_owned();
    (0..2100).for_each(|number| writeln!(list, "user{number},user{number}@example.org").unwrap());
    console.site.write("people.csv", list);
    for words in ["import people.csv", "group create far", "group add far user999", "group add far user0"] {
        command(&console.site, words).await;
    }
    console.add("eve", &["--name", "=cmd|' /C calc'!A0;+1;\"@x"]).await;

    let (all, csv) = (rows(&console).await, command(&console.site, "access-report").await);

    assert_eq!((all.len(), csv.lines().count()), (2101, 2102));
    assert_eq!(all.iter().filter(|row| row["groups"] == json!(["far"])).count(), 2);
    assert_contains(&csv, "\neve,\"'=cmd|' /C calc'!A0;'+1;'\"\"@x\",,local,");
    let mut admin = console.operator().await;
    assert_eq!(admin.get("/admin/access/csv").await.body.trim_start_matches('\u{feff}'), &csv[3..]);
    let (middle, end) = (admin.get("/admin/access?from=900").await, admin.get("/admin/access?from=2000").await);
    let logins = |page: &crate::support::visitor::Page| page.all(r#"scope="row">.*?<bdi>(.*?)<"#);
    assert_eq!(logins(&middle), all[900..1100].iter().map(|row| row["login"].as_str().unwrap()).collect::<Vec<_>>());
    assert_eq!((middle.link("More people"), logins(&end).len()), ("/admin/access?from=1100".to_owned(), 101));
}
