//! Moving from Tinode's own passwords.

use std::fs;

use serde_json::json;

use super::{assert_problems, counts, export, import, people, sample, sample_path};
use crate::support::assert_contains;
use crate::support::site::{Site, Store};
use crate::support::tinode::{outcome, uid};

const KEY: &[&str] = &["--uid-key", "AAECAwQFBgcICQoLDA0ODw=="];

on_each_store!(users_keep_their_uid_password_level_and_expiry);
async fn users_keep_their_uid_password_level_and_expiry(store: Store) {
    let (site, table) = (Site::on(store), sample("tinode/psql-aligned.txt"));
    let server = site.start().await;
    let tinode = server.tinode();
    let output = import(&site, &table, KEY).await;
    assert_contains(&output.stdout, "alice has the user ID usrYtx-XrAxQ2c");
    assert_eq!(counts(output), [4, 0, 1]);

    assert_eq!(outcome(&tinode.auth("alice:alice124").await), "failed");
    assert_eq!(site.account("alice").await["password_scheme"], "bcrypt cost=10");
    for _ in 0..2 {
        let reply = tinode.auth("alice:alice123").await;
        assert_eq!((&reply["rec"]["uid"], &reply["newacc"]), (&json!("Ytx-XrAxQ2c"), &json!(null)));
        assert_eq!(site.account("alice").await["password_scheme"], "argon2id m=8,t=1,p=1");
    }
    assert_eq!(tinode.auth("root:root1234").await["rec"]["authlvl"], "root");
    assert_eq!(tinode.auth("Žofie:zofie123").await["rec"]["authlvl"], "anon");
    assert_eq!(outcome(&tinode.auth("gone:gone1234").await), "expired");
    assert_eq!(site.account("gone").await["expires_at"], "2020-02-29T23:59:59.000Z");

    assert_eq!(outcome(&tinode.upd("Ytx-XrAxQ2c", "alicia:new password").await), "ok");
    let before = export(&site).await;
    assert_eq!(counts(import(&site, &table, KEY).await), [0, 4, 1]);
    assert_eq!(export(&site).await, before);
}

#[tokio::test]
async fn every_way_of_printing_the_table_gives_the_same_accounts() {
    let files = fs::read_dir(sample_path("tinode")).unwrap().map(|file| fs::read_to_string(file.unwrap().path()));
    let pasted = format!("mysql> SELECT * FROM auth;\n{}5 rows in set (0.00 sec)\n", sample("tinode/mysql-box.txt"));
    let mut first = None;
    for table in files.map(Result::unwrap).chain([pasted]) {
        let site = Site::new();
        site.write("key", "AAECAwQFBgcICQoLDA0ODw==\n");
        assert_eq!(counts(import(&site, &table, &["--uid-key-file", "key"]).await), [4, 0, 1], "{table}");
        let people = people(&site).await;
        assert_eq!(&people, first.get_or_insert_with(|| people.clone()), "{table}");
    }
}

#[tokio::test]
async fn a_table_that_cannot_be_trusted_is_refused_with_the_cause() {
    let (site, table) = (Site::new(), sample("tinode/psql-unaligned.txt"));
    for (table, options, words) in [
        (table.clone(), &[][..], "--uid-key"),
        (table.clone(), &["--uid-key", "AAEC"], "16 bytes in base64"),
        (table.clone(), &["--format", "csv"], "no column is headed login"),
        (table.replace("(5 rows)", "(6 rows)"), KEY, "had 6 rows, but 5 are here"),
        (table.replace("expires", "expiry"), KEY, "no column is headed expires"),
        ("-[ RECORD 1 ]---\nid | 1\n".to_owned(), KEY, "without psql's \\x"),
    ] {
        let message = import(&site, table, options).await.failure();
        assert!(message.contains(words), "{message}");
    }
    assert!(site.accounts().await.is_empty());
}

#[tokio::test]
async fn a_table_that_was_cut_off_between_two_rows_is_refused() {
    let site = Site::new();
    for name in ["mysql-box.txt", "psql-aligned.txt", "psql-unaligned.txt", "psql-unicode-box.txt"] {
        let table = sample(&format!("tinode/{name}"));
        for login in ["basic:alice", "basic:gone"] {
            let cut = table[..table.find(login).unwrap()].rsplit_once('\n').unwrap().0;
            let message = import(&site, format!("{cut}\n"), KEY).await.failure();
            assert!(message.contains("cut short"), "{name}: {message}");
        }
    }
    assert!(site.accounts().await.is_empty());
}

#[tokio::test]
async fn bad_rows_are_named_by_line() {
    let (site, table) = (Site::new(), sample("tinode/psql-unaligned.txt"));
    for (good, bad, line, words) in [
        ("1608644097726222336", "1.60864E+18", 3, "userid"),
        ("1608644097726222336", "1608644096098832384", 3, "line 2 has the same uid"),
        ("žofie", "?ofie", 3, "a login must be"),
        ("|30|", "|40|", 5, "authlvl"),
        ("$2a$10$", "$2a$31$", 2, "too costly"),
        ("2020-02-29", "29.02.2020", 6, "expires"),
        ("|2020-02-29 23:59:59", "", 6, "6 cells"),
    ] {
        assert_problems(import(&site, table.replace(good, bad), KEY).await, &[(line, words)]);
    }
    let server = site.start().await;
    server.tinode().sign_up(&uid(0), "root:someone else").await;
    assert_problems(import(&site, &table, KEY).await, &[(5, "the login belongs to another account")]);
    assert_eq!(site.accounts().await.len(), 1);
}

#[tokio::test]
async fn a_slip_past_bcrypts_72_bytes_does_not_become_the_password() {
    let site = Site::new();
    let row = "1|basic:long|1|basic|20|$2a$04$d9Vjvq.c5l9P.f4ModJENeTe.PrxPEPmUJcsJHqHTzd1BnDR.Akr.|\n";
    import(&site, row, KEY).await.success();
    let server = site.start().await;
    for (length, tail, expected) in [(72, "slip", "ok"), (72, "", "ok"), (72, "tail", "ok"), (71, "", "failed")] {
        assert_eq!(outcome(&server.tinode().auth(&format!("long:{}{tail}", "a".repeat(length))).await), expected);
    }
}
