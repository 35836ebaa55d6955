//! What is written, and what never is.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown, symlink};
use std::process::Stdio;

use rustix::process::{Signal, geteuid};
use serde_json::{Value, json};

use super::{assert_says, config, directory, files, init, outcomes, refusal, site};
use crate::support::ldap::own_address;
use crate::support::site::Site;
use crate::support::slapd::{SERVICE, SERVICE_PASSWORD, Slapd};
use crate::support::tinode::outcome;
use crate::support::{eventually, process};

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_url_an_account_and_its_password_give_a_short_config_that_logs_a_user_in() {
    let (slapd, site) = (Slapd::start().await, site());

    let printed = init(&site, &slapd.url(), &[]).await.success();

    assert_says(&printed, &["finds users", "All checks passed", r#""logical_names": ["basic:rest", "rest:"]"#]);
    let mut expected: Value = serde_json::from_str(include_str!("../../../../config.json")).unwrap();
    expected["directories"] = json!([{
        "preset": "openldap", "urls": [slapd.url()], "base_dn": "dc=example,dc=org",
        "bind_dn": SERVICE, "bind_password_file": "ldap-password.txt",
    }]);
    expected["tinode"] = json!({"sign_up": false, "name_tags": true});
    assert_eq!(config(&site), expected);
    assert_eq!(files(&site), ["config.json", "ldap-password.txt"]);
    assert_eq!(fs::metadata(site.path("ldap-password.txt")).unwrap().mode() & 0o777, 0o600);
    assert!(!printed.contains(SERVICE_PASSWORD));
    assert_eq!(outcomes(&site, &["alice", "nobody"]).await, ["ok", "failed"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_password_may_come_as_any_editor_saves_it() {
    let slapd = Slapd::start().await;
    let windows = format!("\u{feff}{SERVICE_PASSWORD}\r\n");
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for input in [SERVICE_PASSWORD.as_bytes(), windows.as_bytes(), &utf16] {
        let site = site();
        site.run_with_stdin(&["init", "--url", &slapd.url(), "--bind-dn", SERVICE], input).await.success();
        assert_eq!(fs::read_to_string(site.path("ldap-password.txt")).unwrap(), format!("{SERVICE_PASSWORD}\n"));
    }
}

#[tokio::test]
async fn the_console_makes_way_for_the_listener() {
    let site = site();
    site.run(&["init", "--local-accounts", "--listen", "127.0.0.1:5080"]).await.success();
    assert_says(&fs::read_to_string(site.path("config.json")).unwrap(), &[r#"{ "listen": "127.0.0.1:5081" }"#]);
}

#[tokio::test]
async fn without_a_directory_it_writes_the_shipped_config() {
    let site = site();
    assert_says(&refusal(&site, site.run(&["init"]).await), &["--url", "--local-accounts"]);

    let printed = site.run(&["init", "--local-accounts", "--json"]).await.json();

    assert_eq!(printed["files"], json!([site.path("config.json").canonicalize().unwrap()]));
    assert_eq!(fs::read_to_string(site.path("config.json")).unwrap(), include_str!("../../../../config.json"));
    site.add_account("carol", "a long password").await;
    assert_eq!(outcome(&site.start().await.tinode().auth("carol:a long password").await), "ok");
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn no_file_is_overwritten() {
    let (slapd, site) = (Slapd::start().await, site());
    site.write("config.json", "mine");
    site.write("ldap-password.txt", "mine");
    symlink("nowhere", site.path("link.json")).unwrap();

    assert_says(&init(&site, &slapd.url(), &[]).await.failure(), &["config.json already exists", "--config", "move"]);
    assert_says(&init(&site, &slapd.url(), &["--config", "link.json"]).await.failure(), &["already exists"]);
    assert_eq!(slapd.traffic().connections, 0);
    let printed = init(&site, &slapd.url(), &["--config", "my own.json"]).await.success();

    assert_says(&printed, &["chatauth --config 'my own.json' serve"]);
    assert_eq!(files(&site), ["config.json", "ldap-password-2.txt", "ldap-password.txt", "link.json", "my own.json"]);
    for name in ["config.json", "ldap-password.txt"] {
        assert_eq!(fs::read_to_string(site.path(name)).unwrap(), "mine");
    }
    assert_eq!(outcomes(&site.with_env("CHATAUTH_CONFIG", "my own.json"), &["alice"]).await, ["ok"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_failure_names_its_cause_and_leaves_nothing() {
    let (slapd, site) = (Slapd::start().await, site().with_env("CHATAUTH_CONFIG", "new/folder/config.json"));
    let (url, nobody) = (slapd.url(), own_address().to_string());
    for (account, password, words) in [
        (SERVICE, "wrong\n", "service account was refused"),
        (SERVICE, "", "no password on standard input"),
        ("chatauth", SERVICE_PASSWORD, "need a whole DN"),
    ] {
        let output = site.run_with_stdin(&["init", "--url", &url, "--bind-dn", account], password).await;
        assert_says(&refusal(&site, output), &[words, "Nothing was written"]);
    }
    assert_eq!(slapd.traffic().binds(), [SERVICE]);
    for (url, flags, words) in [
        (&*nobody, &[][..], "cannot connect"),
        ("https://localhost", &[], "write a scheme and a host"),
        (&url, &["--base-dn", "example.org"], "not a whole DN"),
        (&url, &["--base-dn", "ou=groups,dc=example,dc=org"], "found no users"),
        (&url, &["--preset", "389ds"], "found no users"),
        (&url, &["--group", "*"], "no group is named"),
        (&url, &["--fingerprint", "AB:CD"], "64 hex digits"),
        (&url, &["--ca-file", "missing.pem"], "cannot read missing.pem"),
        (&url, &["--store", env!("CARGO_BIN_EXE_chatauth")], "not a folder"),
        (&url, &["--tinode-url", &nobody], "--tinode-api-key-file"),
    ] {
        assert_says(&refusal(&site, init(&site, url, flags).await), &[words]);
    }
    let site = Site::empty();
    assert_says(&refusal(&site, init(&site, &url, &["--listen", "5000"]).await), &["listen: \"5000\" is not"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_config_that_fails_doctor_is_not_written() {
    let slapd = Slapd::start().await;
    let second = format!("ldap://{}", own_address());
    let site = site()
        .with_env("CHATAUTH_DIRECTORIES__0__URLS", &json!([slapd.url(), second]).to_string())
        .with_env("CHATAUTH_DIRECTORIES__0__BASE_DN", "dc=example,dc=org");

    assert_says(&refusal(&site, init(&site, &slapd.url(), &[]).await), &["the check \"connection\" failed"]);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn a_signal_leaves_nothing() {
    let slapd = Slapd::start().await;
    for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::QUIT] {
        let site = site();
        let mut command = site.command(&["init", "--url", &slapd.url(), "--bind-dn", SERVICE]);
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let _never_a_password = child.stdin.take();
        eventually("the draft", async || files(&site).pop()).await;

        process::signal(child.id().unwrap(), signal);

        let output = child.wait_with_output().await.unwrap();
        assert_eq!((output.status.code(), files(&site)), (Some(1), Vec::new()), "{output:?}");
    }
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn the_files_belong_to_whoever_owns_the_store() {
    let (slapd, site) = (Slapd::start().await, site());
    fs::create_dir(site.path("store")).unwrap();
    let owner = if geteuid().is_root() { 65534 } else { geteuid().as_raw() };
    chown(site.path("store"), Some(owner), None).unwrap();

    init(&site, &slapd.url(), &["--config", "etc/config.json", "--store", "store"]).await.success();

    for name in ["etc", "etc/config.json", "etc/ldap-password.txt"] {
        assert_eq!(fs::metadata(site.path(name)).unwrap().uid(), owner, "{name}");
    }
    assert_eq!(fs::read_dir(site.path("store")).unwrap().count(), 0);
}

#[tokio::test]
#[ignore = "needs slapd"]
async fn it_can_search_anonymously_and_keep_local_accounts_too() {
    let (slapd, site) = (Slapd::start().await, site());

    site.run(&["init", "--url", &slapd.address().to_string(), "--local-accounts"]).await.success();

    assert_eq!(directory(&site), json!({"preset": "openldap", "urls": [slapd.url()], "base_dn": "dc=example,dc=org"}));
    assert_eq!((files(&site), &config(&site)["local_accounts"]), (vec!["config.json".to_owned()], &json!(true)));
    assert_eq!(outcomes(&site, &["alice"]).await, ["ok"]);
}
