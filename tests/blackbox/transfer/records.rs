//! Features' records in an export. The binary knows none of the sample's kinds.

use std::fs;

use serde_json::json;

use super::{assert_problems, counts, export, import, sample};
use crate::support::assert_contains;
use crate::support::site::{Site, Store};

const ALICE: &str = "0194bc3a-0000-7000-8000-000000000001";

fn record_lines(file: &str) -> Vec<&str> {
    file.lines().filter(|line| line.starts_with("{\"record\"")).collect()
}

/// A file of version 2 that holds nothing but these records.
fn file_of(records: impl Iterator<Item = (String, String, bool)>) -> String {
    let line = |(key, content, is_sealed)| {
        let sealed = if is_sealed { ",\"sealed\":true" } else { "" };
        let content = json!(content);
        format!("{{\"record\":{{\"kind\":\"k\",\"key\":\"{key}\",\"version\":1,\"content\":{content}{sealed}}}}}\n")
    };
    let lines: Vec<String> = records.map(line).collect();
    let end = format!("{{\"end\":{{\"accounts\":0,\"consumers\":0,\"tokens\":0,\"records\":{}}}}}\n", lines.len());
    format!("{{\"format\":\"chatauth-export\",\"version\":2}}\n{}{end}", lines.concat())
}

on_each_store!(version_2_passes_whole_and_its_records_keep_their_owner);
async fn version_2_passes_whole_and_its_records_keep_their_owner(store: Store) {
    let (site, file) = (Site::on(store), sample("export-v2.jsonl"));
    assert_eq!(counts(import(&site, &file, &["--dry-run"]).await), [11, 0, 0]);
    assert_eq!(counts(import(&site, &file, &[]).await), [11, 0, 0]);
    assert_eq!(counts(import(&site, file.replace("a hidden note", "another"), &[]).await), [0, 11, 0]);
    let summary = site.run(&["export", "all.jsonl", "--json"]).await.json();
    assert_eq!(summary, json!({"accounts": 3, "consumers": 1, "tokens": 4, "records": 3}));
    assert_eq!(fs::read_to_string(site.path("all.jsonl")).unwrap(), file);

    site.run(&["account", "delete", &format!("id:{ALICE}")]).await.success();
    let left = export(&site).await;
    // That her Tinode user's tokens have ended outlives the account.
    assert_contains(record_lines(&left)[0], "cut_off.generation");
    assert_eq!(record_lines(&left)[1..], record_lines(&file)[2..]);
}

on_each_store!(many_and_large_records_pass_and_without_the_key_the_sealed_are_left_out_with_a_note);
async fn many_and_large_records_pass_and_without_the_key_the_sealed_are_left_out_with_a_note(store: Store) {
    // The largest content, of characters that an export must all escape.
    let largest = json!("\"".repeat((60 << 10) - 1)).to_string();
    let content = |number| if number == 1100 { largest.clone() } else { "{}".to_owned() };
    let record = |number: u32| (format!("{number:04}"), content(number), number < 600);
    let (site, file) = (Site::on(store), file_of((0..1200).map(record)));
    assert_eq!(counts(import(&site, &file, &[]).await), [1200, 0, 0]);
    assert!(export(&site).await == file);

    let saved = site.run(&["export", "--without-key", "-"]).await;
    assert!(saved.stderr.contains("sealed records left out") && saved.stderr.contains(": 600\n"), "{}", saved.stderr);
    assert!(saved.success() == file_of((600..1200).map(record)));
}

#[tokio::test]
async fn an_export_whose_records_are_all_left_out_has_version_1() {
    let site = Site::new();
    let empty = export(&site).await;
    import(&site, file_of([("a".to_owned(), "{}".to_owned(), true)].into_iter()), &[]).await.success();
    assert_eq!(site.run(&["export", "--without-key", "-"]).await.success(), empty);
}

#[tokio::test]
async fn a_record_that_a_new_store_has_already_is_kept_and_costs_no_token() {
    let (site, file) = (Site::new(), sample("export-v2.jsonl"));
    let own = file_of([(String::new(), "1".to_owned(), false)].into_iter()).replace("\"k\"", "\"example.state\"");
    import(&site, &own, &[]).await.success();
    assert_eq!(counts(import(&site, &file, &[]).await), [10, 1, 0]);
    assert_eq!(export(&site).await, file.replace(record_lines(&file)[2], record_lines(&own)[0]));
}

#[tokio::test]
async fn a_bad_record_is_named_by_line_without_its_content() {
    let (site, file) = (Site::new(), sample("export-v2.jsonl"));
    let (owner, large) = (format!("\"sealed\":true,\"owner\":\"{ALICE}\""), "a hidden note".repeat(10_000));
    for (good, bad, line, words) in [
        (owner.as_str(), owner.replace("0001", "0009").as_str(), 10, "owner is no account on an earlier line"),
        ("\"sealed\"", "\"colour\"", 10, "record.colour is a field"),
        ("\"version\":3,", "", 10, "record.version is missing"),
        ("\"version\":3", "\"version\":\"a hidden note\"", 10, "record.version has a value"),
        ("a hidden note", "a hidden note\\u0000", 10, "a string that holds JSON"),
        ("a hidden note", &large, 10, "120 KiB"),
        ("example.note", "example\\u0000note", 10, "kind is one line"),
        ("corp/", "corp\\n", 11, "key is one line"),
        ("example.state\",\"key\":\"", "example.note\",\"key\":\"alice", 12, "line 10 has the same kind and key"),
    ] {
        let output = import(&site, file.replace(good, bad), &[]).await;
        assert!(!format!("{output:?}").contains("hidden"), "{output:#?}");
        assert_problems(output, &[(line, words)]);
    }
    let as_version_1 = import(&site, file.replace("\"version\":2}", "\"version\":1}"), &[]).await;
    assert_problems(as_version_1, &[10, 11, 12].map(|line| (line, "no account, consumer or token")));
    for (good, bad, words) in
        [(record_lines(&file)[1], "", "lines were lost"), ("\"records\"", "\"more\"", "cut short")]
    {
        assert_contains(import(&site, file.replace(good, bad), &[]).await.failure(), words);
    }
    assert_eq!(export(&site).await.lines().count(), 2);

    import(&site, &file, &[]).await.success();
    let output = import(&site, file.replace(&owner, &owner.replace("0001", "0002")), &[]).await;
    assert_problems(output, &[(10, "another owner")]);
}
