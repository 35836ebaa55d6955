//! Finding, reading and refusing configuration.

use serde_json::{Value, json};

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{outcome, uid};

/// A file whose effect `rtagns` shows, with a comment marker and a non-ASCII letter in a string.
const CLEAN: &str = r#"{
  "listen": "127.0.0.1:0",
  "store": {"path": "dåta//store"},
  "tinode": {"restricted_tags": ["basic", "marker"]}
}
"#;

const COMMENTED: &str = r#"// As in tinode.conf.
{
  "listen": "127.0.0.1:0", // any port
  /* a block,
     over "two" lines */
  "store": {"path": "dåta//store"},
  "tinode": {"restricted_tags": ["basic", "marker"]}
}
"#;

async fn restricted_tags(server: &Server) -> Value {
    server.tinode().call("rtagns", json!({})).await["strarr"].take()
}

/// A file that restricts just one tag, so that a test can tell which file was read.
fn file_marked(tag: &str) -> String {
    json!({"listen": "127.0.0.1:0", "tinode": {"restricted_tags": [tag]}}).to_string()
}

#[tokio::test]
async fn with_no_file_and_no_command_the_defaults_serve() {
    // The default port may belong to something else on this machine.
    let site = Site::empty().with_env("CHATAUTH_LISTEN", "127.0.0.1:0");

    let server = Server::start(site.command(&[])).await;

    server.tinode().sign_up(&uid(0), "alice:alice123").await;
    assert_eq!(server.tinode().auth("alice:alice123").await["rec"]["uid"], uid(0));
    assert!(site.path("data/format").exists());
}

#[tokio::test]
async fn the_shipped_file_is_plain_json_and_serves() {
    let shipped = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/config.json")).unwrap();
    let shipped: Value = serde_json::from_slice(&shipped).unwrap();
    assert_eq!(shipped["listen"], "127.0.0.1:5000");

    let site = Site::empty().with(shipped).with_env("CHATAUTH_LISTEN", "127.0.0.1:0");

    assert_eq!(restricted_tags(&site.start().await).await, json!(["basic", "email", "tel"]));
}

#[tokio::test]
async fn a_file_reads_the_same_however_an_editor_saved_it() {
    let marked = format!("\u{feff}{CLEAN}");
    for (form, bytes) in [
        ("clean", CLEAN.into()),
        ("byte-order mark", marked.clone().into_bytes()),
        ("UTF-16LE", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16BE", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("CRLF", COMMENTED.replace('\n', "\r\n").into_bytes()),
        ("comments", COMMENTED.into()),
        ("trailing commas", CLEAN.replace("]}", ",],},").into_bytes()),
    ] {
        println!("{form}");
        let site = Site::empty();
        site.write("config.json", bytes);

        assert_eq!(restricted_tags(&site.start().await).await, json!(["basic", "marker"]));
        assert!(site.path("dåta/store/format").exists());
    }
    let site = Site::empty();
    site.write("config.json", CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert!(site.refusal_to_start().await.contains("UTF-16 without a byte-order mark"));
}

#[tokio::test]
async fn a_misspelt_key_stops_the_start_with_its_path_and_the_right_spelling() {
    for (overrides, path, fix) in [
        (json!({"lisen": "127.0.0.1:0"}), "lisen", "listen"),
        (json!({"passwords": {"min_lenght": 8}}), "passwords.min_lenght", "min_length"),
        (json!({"passwords": {"argon2": {"iteration": 2}}}), "passwords.argon2.iteration", "iterations"),
    ] {
        let site = Site::new().with(overrides);

        let message = site.refusal_to_start().await;

        assert!(message.contains(path) && message.contains(fix), "{message}");
        assert!(!site.path("data").exists());
    }
}

#[tokio::test]
async fn a_bad_value_stops_the_start_with_its_path() {
    for (path, value) in [
        ("listen", json!("5000")),
        ("log.format", json!("xml")),
        ("log.level", json!("loud")),
        ("passwords.min_length", json!("six")),
        ("passwords.min_length", json!(-1)),
        ("passwords.threads", json!(0)),
        ("passwords.argon2.memory_kib", json!(1)),
        ("passwords.argon2.iterations", json!(0)),
        ("secret_key", json!("c2hvcnQ=")),
        ("secret_key_file", json!("missing")),
        ("store.path", json!("data ")),
        ("store.path", json!("\u{a0}data")),
        ("tinode.default_access.auth", json!("XYZ")),
        ("tinode.restricted_tags", json!(["basic:"])),
        ("tinode.routing", json!("neither")),
        ("tokens.lifetime", json!("soon")),
    ] {
        let overrides = path.rsplit('.').fold(value, |inner, key| json!({key: inner}));

        let message = Site::new().with(overrides).refusal_to_start().await;

        assert!(message.contains(path), "no {path} in {message}");
    }
}

#[tokio::test]
async fn a_bad_secret_key_is_not_repeated_in_the_error() {
    let message = Site::new().with(json!({"secret_key": "canary!"})).refusal_to_start().await;

    assert!(message.contains("secret_key") && !message.contains("canary"), "{message}");
}

#[tokio::test]
async fn an_emptied_file_does_not_pass_for_the_defaults() {
    for text in ["", "\r\n", "\u{feff}", "// Written by a template.\n"] {
        let site = Site::empty().with_env("CHATAUTH_LISTEN", "127.0.0.1:0");
        site.write("config.json", text);

        let message = site.refusal_to_start().await;

        assert!(message.contains("config.json: the file holds no settings"), "{message}");
        assert!(!site.path("data").exists());
    }
}

#[tokio::test]
async fn a_syntax_error_names_the_file_and_the_line() {
    let site = Site::empty();
    site.write("config.json", "{\n  \"listen\": \"127.0.0.1:0\",\n  \"store\": ]\n}");

    let message = site.refusal_to_start().await;

    assert!(message.contains("config.json") && message.contains("line 3"), "{message}");
}

#[tokio::test]
async fn a_named_file_that_is_missing_is_an_error() {
    let site = Site::new();

    let message = site.run(&["account", "list", "--config", "absent.json"]).await.failure();

    assert!(message.contains("absent.json"), "{message}");
}

#[tokio::test]
async fn the_flag_beats_the_variable_which_beats_the_working_folder() {
    let site = Site::new().with_env("CHATAUTH_CONFIG", "variable.json");
    site.write("variable.json", file_marked("variable"));
    site.write("flag.json", file_marked("flag"));

    for (args, expected) in [
        (&["serve"][..], "variable"),
        (&["--config", "flag.json"], "flag"),
        (&["--config", "flag.json", "serve"], "flag"),
        (&["serve", "--config", "flag.json"], "flag"),
    ] {
        let server = Server::start(site.command(args)).await;
        assert_eq!(restricted_tags(&server).await, json!([expected]), "{args:?}");
        server.kill().await;
    }
}

#[tokio::test]
async fn relative_paths_start_at_the_folder_of_the_file() {
    let site = Site::empty();
    site.write("etc/chatauth.json", r#"{"store": {"path": "accounts"}}"#);

    let add = ["account", "add", "alice", "--config", "etc/chatauth.json"];
    site.run_with_stdin(&add, "alice123\n").await.success();

    assert!(site.path("etc/accounts/format").exists());
    assert!(!site.path("accounts").exists());
}

#[tokio::test]
async fn the_environment_overrides_the_file() {
    let site = Site::new()
        .with(json!({"passwords": {"min_length": 4}}))
        .with_env("CHATAUTH_PASSWORDS__MIN_LENGTH", "10")
        // Digits, for a setting that is text.
        .with_env("CHATAUTH_STORE__PATH", "2024");
    let server = site.start().await;

    assert_eq!(outcome(&server.tinode().add(&uid(0), "alice:123456789").await), "policy");
    assert_eq!(outcome(&server.tinode().add(&uid(0), "alice:1234567890").await), "ok");
    assert!(site.path("2024/format").exists());
}

#[tokio::test]
async fn a_bad_override_stops_the_start_and_is_named() {
    for (name, value, key) in
        [("CHATAUTH_PASSWORDS__MIN_LENGTH", "six", "min_length"), ("CHATAUTH_PASSWORDS__MIN_LENGHT", "6", "min_lenght")]
    {
        let message = Site::new().with_env(name, value).refusal_to_start().await;

        assert!(message.to_lowercase().contains(key), "{message}");
    }
}
