//! Our own format, out and in again.

use std::fmt::Write;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use reqwest::Method;
use serde_json::json;
use tokio::io::AsyncReadExt;

use super::{BCRYPT, assert_problems, counts, export, import, sample};
use crate::support::assert_contains;
use crate::support::http::Response;
use crate::support::site::{Site, Store};
use crate::support::tinode::{outcome, token, uid};

on_each_store!(an_export_imported_under_another_key_exports_the_same_and_still_works);
async fn an_export_imported_under_another_key_exports_the_same_and_still_works(store: Store) {
    let (old, new) = (Site::on(store), Site::on(store));
    let server = old.start().await;
    let mut tokens = Vec::new();
    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    for holder in [0, 0, 0, 7] {
        tokens.push(token(&server.tinode().generate(&uid(holder)).await));
    }
    old.add_account("bob", "bob12345").await;
    let enrolment = old.run(&["account", "totp", "enrol", "bob", "--json"]).await.json();
    let consumer = old.run(&["consumer", "create", "script", "--groups", "admin", "--json"]).await.json();

    let summary = old.run(&["export", "all.jsonl", "--json"]).await.json();
    assert_eq!(summary, json!({"accounts": 2, "consumers": 1, "tokens": 4, "records": 1}));
    assert_eq!(fs::metadata(old.path("all.jsonl")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(server.logs().contains("store.export"));
    let first = fs::read_to_string(old.path("all.jsonl")).unwrap();
    assert!(first.contains(enrolment["secret"].as_str().unwrap()));
    assert!(!first.contains(&tokens[0]) && !first.contains("alice123"));

    assert_eq!(counts(new.run_with_stdin(&["import", "-", "--json"], &first).await), [8, 0, 0]);
    assert_eq!(export(&new).await, first);
    let server = new.start().await;
    for secret in tokens.iter().map(String::as_str).chain(["alice:alice123"]) {
        assert_eq!(outcome(&server.tinode().auth(secret).await), "ok");
    }
    let request = server.http().request(Method::GET, "/v1/accounts");
    let request = request.basic_auth(consumer["key"].as_str().unwrap(), consumer["secret"].as_str());
    assert_eq!(Response::to(request).await.unwrap().status, 200);
}

on_each_store!(version_1_is_read_and_written_byte_for_byte);
async fn version_1_is_read_and_written_byte_for_byte(store: Store) {
    let (site, file) = (Site::on(store), sample("export-v1.jsonl"));
    assert_eq!(counts(import(&site, &file, &["--dry-run"]).await), [8, 0, 0]);
    assert!(site.accounts().await.is_empty());
    assert_eq!(counts(import(&site, &file, &[]).await), [8, 0, 0]);
    assert_eq!(counts(import(&site, &file, &[]).await), [0, 8, 0]);
    assert_eq!(export(&site).await, file);
}

#[tokio::test]
async fn a_second_import_brings_back_no_old_password_and_no_revoked_token() {
    let (site, file) = (Site::new(), sample("export-v1.jsonl"));
    let (server, token) = (site.start().await, format!("cat_{}", "A".repeat(43)));
    import(&site, &file, &[]).await.success();
    assert_eq!(outcome(&server.tinode().auth(&token).await), "ok");
    assert_eq!(outcome(&server.tinode().upd("Ytx-XrAxQ2c", "alicia:new password").await), "ok");
    site.run(&["account", "delete", "id:0194bc3a-0000-7000-8000-000000000003"]).await.success();

    assert_eq!(counts(import(&site, &file, &[]).await), [1, 4, 3]);

    for (secret, expected) in [(token.as_str(), "failed"), ("alice:alice123", "failed"), ("alicia:new password", "ok")]
    {
        assert_eq!(outcome(&server.tinode().auth(secret).await), expected);
    }
}

#[tokio::test]
async fn a_cut_joined_or_newer_export_is_refused_whole() {
    let (site, file) = (Site::new(), sample("export-v1.jsonl"));
    let lines: Vec<_> = file.split_inclusive('\n').collect();
    for (damaged, words) in [
        (lines[..9].concat(), "cut short"),
        (file[..file.len() / 2].to_owned(), "cut short"),
        (file.replace(lines[2], ""), "lines were lost"),
        (file.repeat(2), "line 11: the export ended on line 10"),
        (lines[1..].concat(), "not the header"),
        (file.replace("\"version\":1", "\"version\":3,\"more\":true"), "version 3, from a newer chatauth"),
    ] {
        let message = import(&site, damaged, &[]).await.failure();
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(export(&site).await.lines().count(), 2);
}

#[tokio::test]
async fn bad_records_are_named_by_line_without_their_secrets() {
    let (site, file) = (Site::new(), sample("export-v1.jsonl"));
    for (good, bad, line, words) in [
        ("\"login\":\"alice\"", "\"login\":\"uid:LELEQHDWbgY\"", 2, "a login is in lower case"),
        ("\"login\":\"alice\",", "", 2, "account.login is missing"),
        ("{\"password\":\"$2a$10$ca4TFk", "{\"password\":\"$2a$20$ca4TFk", 2, "too costly"),
        ("\"level\":\"root\"", "\"level\":\"ca4TFk\"", 2, "account.level has a value"),
        ("\"tags\"", "\"colour\"", 2, "account.colour is a field"),
        ("\"music\"", "\"a b\"", 2, "tags"),
        ("+4915123456789", "0151 23456789", 2, "E.164"),
        ("GEZDGNBV", "ca4TFk", 3, "account.totp.seed"),
        ("\"displaced\":true,", "", 4, "line 3 has the same login"),
        ("000000000003", "000000000001", 4, "line 2 has the same id"),
        ("[\"chat\"]", "[]", 5, "groups"),
        ("{\"consumer\"", "{ca4TFk", 5, "JSON"),
    ] {
        let output = import(&site, file.replace(good, bad), &[]).await;
        assert!(!format!("{output:?}").contains("ca4TFk"), "{output:#?}");
        assert_problems(output, &[(line, words)]);
    }
    site.add_account("alice", "another alice").await;
    site.run(&["consumer", "create", "tinode"]).await.success();
    let before = export(&site).await;
    assert_problems(import(&site, &file, &[]).await, &[(2, "another account"), (5, "another consumer")]);
    assert_eq!(export(&site).await, before);
}

on_each_store!(a_file_of_many_requests_goes_in_and_comes_out_as_of_one_moment);
async fn a_file_of_many_requests_goes_in_and_comes_out_as_of_one_moment(store: Store) {
    // Several MiB each way: more than one request may carry, and than the pipes between us can hold.
    const USERS: u64 = 3000;
    let mut list = "login,hash,name\n".to_owned();
    for number in 0..USERS {
        writeln!(list, "user{number},{BCRYPT},{}", "😀".repeat(256)).unwrap();
    }
    let site = Site::on(store);
    let server = site.start().await;
    assert_problems(import(&site, format!("{list}USER0,{BCRYPT},\n"), &[]).await, &[(USERS + 2, "line 2 has")]);
    assert_eq!(counts(import(&site, &list, &[]).await), [USERS, 0, 0]);
    assert!(server.logs().contains("from account user0 to"));
    let before = export(&site).await;

    let mut child = site.command(&["export", "-"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdout.take().unwrap();
    let mut during = vec![pipe.read_u8().await.unwrap()];
    site.run(&["account", "delete", "user2999"]).await.success();
    server.tinode().sign_up(&uid(0), "late:late1234").await;
    pipe.read_to_end(&mut during).await.unwrap();
    assert!(child.wait().await.unwrap().success());
    assert!(during == before.as_bytes(), "the export shows a change made after it began");
}

#[tokio::test]
async fn a_failed_export_leaves_the_last_one_in_place() {
    let site = Site::new();
    let _server = site.start().await;
    import(&site, sample("export-v1.jsonl"), &[]).await.success();
    site.write("backup/all.jsonl", "the last export");

    let no_room = ["sh", "-c", "trap '' XFSZ; ulimit -f 1; exec \"$@\"", "sh"];
    let output = site.command_under(&no_room, &["export", "backup/all.jsonl"]).output().await.unwrap();

    assert!(String::from_utf8(output.stderr).unwrap().contains("cannot write") && !output.status.success());
    assert_eq!(fs::read_to_string(site.path("backup/all.jsonl")).unwrap(), "the last export");
    assert_eq!(fs::read_dir(site.path("backup")).unwrap().count(), 1);
}

#[tokio::test]
async fn not_even_an_admin_can_export_or_import_over_the_network() {
    let site = Site::new();
    let admin = site.run(&["consumer", "create", "script", "--groups", "admin", "--json"]).await.json();
    let server = site.start().await;
    for (method, path) in
        [(Method::GET, "/v1/export"), (Method::POST, "/v1/import/check"), (Method::POST, "/v1/import/apply")]
    {
        let request = server.http().request(method, path).body("[]");
        let request = request.basic_auth(admin["key"].as_str().unwrap(), admin["secret"].as_str());
        assert_eq!(Response::to(request).await.unwrap().status, 404, "{path}");
    }
}

#[tokio::test]
async fn an_empty_store_does_not_replace_a_backup() {
    let (site, backup) = (Site::new(), sample("export-v1.jsonl"));
    site.write("all.jsonl", &backup);
    site.run(&["consumer", "create", "script", "--json"]).await.json();
    assert_contains(site.run(&["export", "all.jsonl"]).await.failure(), "the store has no accounts");
    assert_eq!(fs::read_to_string(site.path("all.jsonl")).unwrap(), backup);
    for _ in 0..2 {
        assert_eq!(site.run(&["export", "empty.jsonl", "--json"]).await.json()["accounts"], 0);
    }
}
