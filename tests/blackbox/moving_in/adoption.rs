//! `adopt` with Tinode's tables.

use std::collections::HashMap;
use std::fmt::Write;

use serde_json::{Value, json};

use super::{adopt, command, login, refusal};
use crate::support::assert_contains;
use crate::support::ldap::{PASSWORD, delete, rename, secret};
use crate::support::real_tinode::UID_KEY;
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Options, PEOPLE, Slapd, person, user_dn};
use crate::support::tinode::uid;

const FILES: &str = "auth.txt --uid-key-file uid.key --credentials credentials.txt";
/// Of "carol123".
const HASH: &str = "$2b$04$num.F2PCtXE1zuvA./35M.TS/PFJ5BUNMf8Mq2V3OtzXW6eoR2dFO";

/// Each user is a login, and the state and address of a credential.
fn write_tables(site: &Site, users: &[(&str, &str, &str)]) {
    let mut auth = "id,uname,userid,scheme,authlvl,secret,expires\n".to_owned();
    let mut credentials =
        "id,createdat,updatedat,deletedat,method,value,synthetic,userid,resp,done,retries\n".to_owned();
    for ((login, state, address), id) in users.iter().zip(1..) {
        writeln!(auth, "{id},basic:{login},{},basic,20,{HASH},", 1000 + id).unwrap();
        let (deleted, done) = (if *state == "deleted" { "2020-01-01" } else { "" }, *state != "unconfirmed");
        let row = format!("{id},,,{deleted},email,{address},email:{address},{},1,{done},0\n", 1000 + id);
        credentials.extend((!state.is_empty()).then_some(row));
    }
    site.write("auth.txt", auth);
    site.write("credentials.txt", credentials);
    site.write("uid.key", UID_KEY);
}

/// The uid of each old login.
async fn old_uids(site: &Site) -> HashMap<String, Value> {
    let words = format!("adopt --json {FILES} --unmatched suspend --dry-run");
    let report: Value = serde_json::from_str(&command(site, &words).await).unwrap();
    let pair =
        |user: &Value| (user["old_login"].as_str().unwrap().to_owned(), user["old_user"].as_str().unwrap()[3..].into());
    report["users"].as_array().unwrap().iter().map(pair).collect()
}

async fn uid_of(server: &Server, login: &str) -> Value {
    server.tinode().auth(&secret(login)).await["rec"]["uid"].take()
}

on_each_store!(old_users_go_to_their_own_entries_and_never_to_a_namesake, "needs slapd");
async fn old_users_go_to_their_own_entries_and_never_to_a_namesake(store: Store) {
    let slapd = Slapd::start().await;
    for login in ["lena", "tom", "jan", "max", "early"] {
        slapd.add_user(login, &format!("mail: {login}@example.org\ndisplayName: =\"{login}\", IT\n"));
    }
    let site = Site::on(store).with(slapd.settings());
    let users = [
        ("lfischer", "confirmed", "Lena@Example.org"),
        ("tom", "", ""),
        ("jan", "confirmed", "jan.old@example.org"),
        ("thief", "unconfirmed", "tom@example.org"),
        ("former", "deleted", "jan@example.org"),
        ("max", "", ""),
        ("max2", "confirmed", "max@example.org"),
        ("e.arly", "confirmed", "early@example.org"),
    ];
    write_tables(&site, &users);
    let (server, old) = (site.start().await, old_uids(&site).await);
    server.tinode().auth(&secret("early")).await;
    server.tinode().link(&uid(1), &secret("early")).await;
    let waiting = ["wait max max", "wait max2 max", "wait tom tom"];
    let rest = ["suspend former", "suspend jan jan", "suspend thief", "adopt e.arly early", "adopt lfischer lena"];

    assert_eq!(adopt(&site, &format!("{FILES} --unmatched suspend --dry-run")).await, [&waiting[..], &rest].concat());
    assert_eq!(site.accounts().await.len(), 1);
    assert_eq!(adopt(&site, &format!("{FILES} --unmatched suspend")).await, [&waiting[..], &rest].concat());

    assert_eq!(
        [uid_of(&server, "lena").await, uid_of(&server, "early").await],
        [&old["lfischer"], &old["e.arly"]].map(Value::clone)
    );
    assert_eq!([uid_of(&server, "jan").await, uid_of(&server, "tom").await], [Value::Null, Value::Null]);
    let before = site.accounts().await;
    assert_eq!(before.iter().filter(|it| it["suspended"] == true).count(), 3);
    adopt(&site, &format!("{FILES} --unmatched suspend")).await;
    assert_eq!(site.accounts().await, before);

    // The table decides nothing that the command would not, until it is edited.
    let table = command(&site, &format!("adopt {FILES} --unmatched suspend --dry-run --csv")).await;
    assert_contains(&table, r#""'=""tom"", IT""#);
    site.write("pairs.csv", &table);
    adopt(&site, &format!("{FILES} --unmatched suspend --pairs pairs.csv")).await;
    assert_eq!(site.accounts().await, before);
    let edited =
        table.replace(",jan,,", ",jan,Jan,").replace(",max,,\"the old user max m", ",max,max,\"the old user max m");
    site.write("pairs.csv", format!("\u{feff}{}", edited.replace('\n', "\r\n")));
    let second = adopt(&site, &format!("{FILES} --unmatched suspend --pairs pairs.csv --by-login")).await;
    assert_eq!(second[..4], ["suspend max max", "adopt jan jan", "adopt max2 max", "adopt tom tom"]);
    for (login, old_login) in [("jan", "jan"), ("max", "max2"), ("tom", "tom")] {
        assert_eq!(uid_of(&server, login).await, old[old_login]);
    }

    // A mistake can be put right, and leaves each user with one account.
    site.write("pairs.csv", "old,new\nmax,max\n");
    adopt(&site, &format!("{FILES} --unmatched suspend --pairs pairs.csv")).await;
    assert_eq!(uid_of(&server, "max").await, old["max"]);
    assert_eq!(site.account(&format!("uid:{}", old["max2"].as_str().unwrap())).await["suspended"], true);
    assert_eq!(site.accounts().await.len(), users.len());
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn whoever_matches_nobody_is_kept_or_suspended_once() {
    let slapd = Slapd::start().await;
    let mut site = Site::new().with(slapd.settings());
    write_tables(&site, &[("partner", "", ""), ("bob", "confirmed", "another.bob@example.com")]);
    assert_contains(refusal(&site, &format!("adopt {FILES} --unmatched keep")).await, "set local_accounts to true");
    site.configure(json!({"local_accounts": true}));
    let server = site.start().await;

    assert_contains(command(&site, &format!("adopt {FILES} --unmatched keep")).await, "needs another login");
    assert_eq!([login(&server, "partner:carol123").await, login(&server, "bob:carol123").await], ["ok", "failed"]);
    assert_eq!(adopt(&site, &format!("{FILES} --unmatched suspend")).await, ["suspend bob bob", "suspend partner"]);
    assert_eq!(login(&server, "partner:carol123").await, "denied");
    command(&site, "account resume partner").await;
    assert_eq!(adopt(&site, &format!("{FILES} --unmatched suspend")).await, ["done bob bob", "done partner"]);

    // An operator's own suspension outlasts an adoption.
    command(&site, "account suspend partner").await;
    site.write("pairs.csv", "partner;alice\n");
    adopt(&site, &format!("{FILES} --unmatched suspend --pairs pairs.csv")).await;
    assert_eq!(login(&server, &secret("alice")).await, "denied");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_bad_table_or_file_is_refused_with_its_line_and_changes_nothing() {
    let mut slapd = Slapd::start().await;
    let (site, users) =
        (Site::new().with(slapd.settings()), [("alice", "", ""), ("bob", "confirmed", "b@example.com")]);
    let words = format!("adopt {FILES} --unmatched suspend --by-login --pairs pairs.csv");
    for (file, from, to, cause) in [
        ("auth.txt", ",1002,", ",1.002E+03,", "auth.txt: 1 bad row\n  line 3: userid is not a whole number"),
        ("auth.txt", ",1002,", ",1001,", "line 3: line 2 has the same uid"),
        ("credentials.txt", ",true,", ",maybe,", "credentials.txt: 1 bad row\n  line 2: done is neither"),
        ("credentials.txt", "deletedat", "deleted_on", "line 1: no column is headed deletedat"),
        ("pairs.csv", "alice,alice", "alice,alicia", r#"line 2: there is no directory entry "alicia""#),
        ("pairs.csv", "alice,alice", "alice,alice\nbob,alice", "line 3: line 2 has the same entry"),
        ("pairs.csv", "alice,alice", "alice,alice\nalice,bob", "line 3: line 2 has the same old user"),
        ("pairs.csv", "alice,alice", "\"alice,alice", "line 2: a double quote is never closed"),
        ("uid.key", "==", "", "16 bytes in base64"),
    ] {
        write_tables(&site, &users);
        site.write("pairs.csv", "old_user,adopt_as\nalice,alice\n");
        site.write(file, std::fs::read_to_string(site.path(file)).unwrap().replace(from, to));
        let message = refusal(&site, &words).await;
        assert!(message.contains(cause) && message.contains("nothing was changed"), "{message}");
    }
    write_tables(&site, &users);
    slapd.stop();
    assert_contains(refusal(&site, &words).await, "directory corp");
    assert_eq!(site.accounts().await, [] as [Value; 0]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn an_adoption_that_is_killed_goes_on_when_it_is_repeated() {
    let logins: Vec<String> = (0..1500).map(|number| format!("user{number}")).collect();
    let ldif: Vec<String> = logins.iter().map(|login| person(&user_dn(login), login, PASSWORD)).collect();
    let slapd = Slapd::with(Options {
        ldif: &ldif.join("\n"),
        bare: true,
        database: "sizelimit unlimited",
        ..Options::default()
    })
    .await;
    let site = Site::new().with(slapd.settings());
    write_tables(&site, &logins.iter().map(|login| (&**login, "", "")).collect::<Vec<_>>());
    let (server, words) = (site.start().await, format!("adopt {FILES} --unmatched suspend --by-login"));
    let adopting = site.command(&words.split(' ').collect::<Vec<_>>()).stdout(std::process::Stdio::null()).spawn();
    crate::support::eventually("the first step", async || server.logs().contains("account.adopt").then_some(())).await;
    server.kill().await;
    adopting.unwrap().wait().await.unwrap();

    command(&site, &words).await;

    let accounts = site.accounts().await;
    assert_eq!(
        (accounts.len(), accounts.iter().filter(|it| it["uid"].is_string() && it["source"] == "corp").count()),
        (1500, 1500)
    );
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_later_run_gives_nothing_to_someone_who_came_later() {
    let slapd = Slapd::start().await;
    for login in ["carol", "dave", "erin"] {
        slapd.add_user(login, &format!("mail: {login}@example.org\n"));
    }
    let site = Site::new().with(slapd.settings());
    let addresses = ["carol", "dave", "erin", "fred"].map(|login| (login, format!("{login}@example.org")));
    write_tables(&site, &addresses.each_ref().map(|(login, address)| (*login, "confirmed", &**address)));
    let (server, words) = (site.start().await, format!("{FILES} --unmatched suspend"));
    let table = command(&site, &format!("adopt {words} --dry-run --csv")).await;
    site.write("pairs.csv", format!("sep=,\nOur users\n{}", table.replace(",dave,dave,same", ",dave,,same")));
    let first = adopt(&site, &format!("{words} --pairs pairs.csv")).await;
    assert_eq!(first, ["suspend dave", "suspend fred", "adopt carol carol", "adopt erin erin"]);
    let before = site.accounts().await;

    slapd.apply(&delete(&user_dn("carol")));
    slapd.apply(&rename(&user_dn("erin"), "uid=eking", PEOPLE));
    for (login, address) in [("carol", "new"), ("erin", "newer"), ("fnew", "fred")] {
        slapd.add_user(login, &format!("mail: {address}@example.org\n"));
    }
    assert_contains(command(&site, &format!("adopt {words} --pairs pairs.csv")).await, "carol was adopted earlier");
    adopt(&site, &words).await;
    assert_eq!(site.accounts().await, before);

    let table = command(&site, &format!("adopt {words} --dry-run --csv")).await;
    site.write("pairs.csv", table.replace(",eking,,", ",eking,alice,"));
    adopt(&site, &format!("{words} --pairs pairs.csv")).await;
    assert_eq!(uid_of(&server, "alice").await, old_uids(&site).await["erin"]);
}
