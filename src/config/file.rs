//! The config file's syntax, and the files that it points to for secrets.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use chatauth_identity::keys::IF_LOST;
use jsonc_parser::{CollectOptions, ParseOptions, ast};
use serde_json::{Map, Value};

/// Keys that may instead be given as `<key>_file`.
pub const SECRETS: [&str; 11] = [
    "admin_password",
    "admin_token",
    "api_key",
    "bearer_token",
    "bind_password",
    "client_secret",
    "secret",
    "secret_key",
    "synapse_pepper",
    "url",
    "webhook_url",
];

/// JSON, with comments and trailing commas.
pub fn parse(text: &str) -> Result<Value> {
    let options = ParseOptions {
        allow_missing_commas: false,
        allow_loose_object_property_names: false,
        ..ParseOptions::default()
    };
    let parsed = jsonc_parser::parse_to_ast(text, &CollectOptions::default(), &options).map_err(|error| {
        let hint = match text.get(error.range().start..).and_then(|rest| rest.chars().next()) {
            Some('“' | '”' | '„' | '‘' | '’') => "; use straight double quotes",
            Some('\\') => "; write a backslash as \\\\",
            Some('#') => "; start a comment with //",
            _ => "",
        };
        anyhow!("line {}, column {}: {}{hint}", error.line_display(), error.column_display(), error.kind())
    })?;
    match parsed.value {
        // A failed deployment leaves such a file, and the defaults would open sign-ups at a directory's site.
        None => bail!("the file holds no settings; restore it, or write {{}} to run the defaults"),
        Some(object @ ast::Value::Object(_)) => convert(object, ""),
        Some(_) => bail!("the settings must be one JSON object, in braces"),
    }
}

fn convert(node: ast::Value<'_>, path: &str) -> Result<Value> {
    Ok(match node {
        ast::Value::NullKeyword(_) => Value::Null,
        ast::Value::BooleanLit(boolean) => boolean.value.into(),
        ast::Value::StringLit(string) => string.value.into(),
        ast::Value::NumberLit(number) => {
            Value::Number(number.value.parse().with_context(|| format!("{path}: write a decimal number"))?)
        }
        ast::Value::Array(array) => {
            let items = array.elements.into_iter().enumerate();
            items.map(|(index, item)| convert(item, &format!("{path}[{index}]"))).collect::<Result<_>>()?
        }
        ast::Value::Object(object) => {
            let mut map = Map::new();
            for property in object.properties {
                let key = property.name.into_string();
                let path = child(path, &key);
                ensure!(!map.contains_key(&key), "{path}: this key is given twice; remove one");
                map.insert(key, convert(property.value, &path)?);
            }
            map.into()
        }
    })
}

pub fn child(path: &str, key: &str) -> String {
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}

/// Replaces each `<secret>_file` by `<secret>`, holding the file's text without its final line break.
pub fn read_secrets(tree: &mut Value, folder: &Path) -> Result<()> {
    visit(tree, "", folder)
}

fn visit(node: &mut Value, path: &str, folder: &Path) -> Result<()> {
    match node {
        Value::Array(items) => {
            items.iter_mut().enumerate().try_for_each(|(index, item)| visit(item, &format!("{path}[{index}]"), folder))
        }
        Value::Object(map) => {
            for secret in SECRETS {
                let key = format!("{secret}_file");
                let Some(file) = map.remove(&key).filter(|file| !file.is_null()) else { continue };
                let path = child(path, &key);
                ensure!(map.get(secret).is_none_or(Value::is_null), "{path}: {secret} is set too; remove one of them");
                let file = file.as_str().with_context(|| format!("{path}: write a file's path in double quotes"))?;
                let text = crate::text::read(&folder.join(file)).map_err(|error| match path.as_str() {
                    "secret_key_file" => anyhow!("{path}: {error:#}. {IF_LOST}"),
                    _ => error.context(path),
                })?;
                map.insert(secret.to_owned(), text.trim_end_matches('\n').into());
            }
            map.iter_mut().try_for_each(|(key, value)| visit(value, &child(path, key), folder))
        }
        _ => Ok(()),
    }
}
