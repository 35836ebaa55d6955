//! The config file as a person would write it: only what differs from the defaults, in a sensible order.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Result, anyhow};
use chatauth_identity::directory::DirectorySettings;
use chatauth_identity::outgoing::TinodeServerSettings;
use chatauth_identity::tls::read_certificates;
use serde_json::{Value, json};

use super::draft::Draft;
use super::trust::pem;

/// The top-level keys, each with its value.
pub struct ConfigText(Vec<String>);

impl ConfigText {
    pub fn new(listen: &str, store: &str) -> Self {
        let console_port = if listen.ends_with(":5080") { 5081 } else { 5080 };
        Self(vec![
            key("listen", &json!(listen)),
            format!(r#""store": {{ {} }}"#, key("path", &json!(store))),
            format!(r#""console": {{ "listen": "127.0.0.1:{console_port}" }}"#),
        ])
    }

    pub fn add_local_accounts(&mut self) {
        self.0.push(key("local_accounts", &json!(true)));
    }

    pub fn add_directory(&mut self, settings: &DirectorySettings, draft: &mut Draft) -> Result<()> {
        let password = settings.bind_password.as_ref().map(|password| format!("{}\n", password.expose()));
        let keys = object(&[
            ("preset", json!(settings.preset_name)),
            ("urls", json!(settings.urls)),
            ("start_tls", json!(settings.start_tls)),
            ("insecure_clear_text", json!(settings.insecure_clear_text)),
            ("ca_file", copy_certificates(settings.ca_file.as_deref(), "ldap-ca", draft)?),
            ("bind_dn", json!(settings.bind_dn)),
            ("bind_password_file", json!(password.map(|text| draft.add("ldap-password", "txt", text)).transpose()?)),
            ("base_dn", json!(settings.base_dn)),
            ("required_groups", json!(settings.required_groups)),
        ]);
        self.0.push(format!(r#""directories": [{keys}]"#));
        Ok(())
    }

    /// `create_users` is written even if it is off, so that the operator has only to turn it on.
    pub fn add_sync(
        &mut self,
        tinode: &TinodeServerSettings,
        create_users: Option<bool>,
        draft: &mut Draft,
    ) -> Result<()> {
        let keys = object(&[
            ("url", json!(tinode.url.expose())),
            ("api_key_file", json!(draft.add("tinode-api-key", "txt", format!("{}\n", tinode.api_key.expose()))?)),
            ("ca_file", copy_certificates(tinode.ca_file.as_deref(), "tinode-ca", draft)?),
        ]);
        let switch = create_users.map(|is_on| key("create_users", &json!(is_on)) + ", ").unwrap_or_default();
        self.0.push(format!(r#""sync": {{ {switch}"tinode": {keys}}}"#));
        Ok(())
    }

    pub fn add_tinode(&mut self, has_directory: bool, plugin: Option<SocketAddr>) {
        let plugin = plugin.map(|address| {
            let keys =
                object(&[("listen", json!(address)), ("insecure_clear_text", json!(!address.ip().is_loopback()))]);
            format!(r#""plugin": {keys}"#)
        });
        let switches = has_directory.then(|| r#""sign_up": false, "name_tags": true"#.to_owned());
        let keys: Vec<String> = switches.into_iter().chain(plugin).collect();
        self.0.extend((!keys.is_empty()).then(|| format!(r#""tinode": {{ {} }}"#, keys.join(", "))));
    }

    pub fn text(&self) -> String {
        format!("{{\n  {}\n}}\n", self.0.join(",\n  "))
    }
}

/// The name of the copy. The service may be unable to read the original, in someone's home folder.
fn copy_certificates(file: Option<&Path>, stem: &str, draft: &mut Draft) -> Result<Value> {
    let Some(file) = file else { return Ok(Value::Null) };
    Ok(draft.add(stem, "pem", pem(&read_certificates(file).map_err(|cause| anyhow!(cause))?))?.into())
}

fn key(name: &str, value: &Value) -> String {
    match value {
        Value::Array(items) if items.len() > 1 => {
            let items: Vec<String> = items.iter().map(Value::to_string).collect();
            format!("\"{name}\": [\n      {}\n    ]", items.join(",\n      "))
        }
        _ => format!("\"{name}\": {value}"),
    }
}

fn object(keys: &[(&str, Value)]) -> String {
    let unset = [Value::Null, json!(false), json!([])];
    let lines: Vec<String> =
        keys.iter().filter(|(_, value)| !unset.contains(value)).map(|(name, value)| key(name, value)).collect();
    format!("{{\n    {}\n  }}", lines.join(",\n    "))
}
