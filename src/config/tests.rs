use std::path::Path;

use super::*;

fn load(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
    let overrides = Overrides::new(variables.iter().map(|&(name, text)| (name.to_owned(), text.to_owned())).collect());
    file::parse(text)
        .and_then(|tree| Config::build(tree, &overrides, Path::new("/etc/chat")))
        .map_err(|error| format!("{error:#}"))
}

#[test]
fn the_shipped_file_turns_the_console_on_and_keeps_the_defaults() {
    let shipped = load(include_str!("../../config.json"), &[]).unwrap();
    assert_eq!(json!(shipped), json!(load(r#"{"console": {}}"#, &[]).unwrap()));
    assert_eq!(shipped.store.path, Path::new("/etc/chat/data"));
}

#[test]
fn caller_keys_are_forced_on_beyond_loopback() {
    for (listen, is_loopback) in [
        ("127.0.0.1:5000", true),
        ("[::1]:5000", true),
        ("[::ffff:127.0.0.1]:5000", true),
        ("0.0.0.0:5000", false),
        ("[::]:5000", false),
        ("192.0.2.1:5000", false),
    ] {
        let config = load("{}", &[("CHATAUTH_LISTEN", listen)]).unwrap();
        assert_eq!(config.endpoint_settings().require_caller, !is_loopback, "{listen}");
        let waived = load(r#"{"require_caller": false}"#, &[("CHATAUTH_LISTEN", listen)]);
        assert_eq!(waived.is_ok(), is_loopback, "{listen}");
    }
}

#[test]
fn a_variable_takes_the_type_of_its_setting() {
    let variables = [
        ("CHATAUTH_STORE__PATH", "2024"),
        ("CHATAUTH_PASSWORDS__MIN_LENGTH", "12"),
        ("CHATAUTH_TINODE__RESTRICTED_TAGS", r#"["basic"]"#),
        ("CHATAUTH_SERVICE_HOST", "kubernetes"),
    ];
    let config = load(r#"{"passwords": {"min_length": 8, "threads": 3}}"#, &variables).unwrap();
    assert_eq!(config.store.path, Path::new("/etc/chat/2024"));
    assert_eq!((config.passwords.min_length, config.passwords.threads.unwrap().get()), (12, 3));
    assert_eq!(json!(config.tinode.endpoint_settings().restricted_tags), json!(["basic"]));
}

#[test]
fn a_mistake_is_named_with_its_path_and_its_fix() {
    for (text, expected) in [
        (r#"{"store": {"pth": "x"}}"#, "store.pth: unknown key; did you mean `path`?"),
        (r#"{"log": {"format": "xml"}}"#, "log.format: unknown value; Use one of: text, json"),
        (r#"{"passwords": {"min_length": "8"}}"#, "passwords.min_length: found string \"8\"; write a whole number"),
        (r#"{"tokens": {"lifetime": 15}}"#, "tokens.lifetime: 15 is not a duration"),
        (r#"{"tinode": {"restricted_tags": ["a:"]}}"#, "tinode.restricted_tags[0]: write 2 to 16"),
        (r#"{"log": {}, "log": {}}"#, "log: this key is given twice"),
        ("{\n  “listen”: 1}", "line 2, column 3"),
        (r#"{"secret_key": 123456}"#, "secret_key: write text in double quotes"),
        (r#"{"secret_key_file": "absent"}"#, "secret_key_file: cannot read /etc/chat/absent"),
    ] {
        let message = load(text, &[]).unwrap_err();
        assert!(message.starts_with(expected), "{message}");
    }
    let message = load("{}", &[("CHATAUTH_STOR__PATH", "x")]).unwrap_err();
    assert!(message.starts_with("stor (set by CHATAUTH_STOR__PATH): unknown key; did you mean `store`?"), "{message}");
}
