//! The JSON Schema and the settings reference, both made from the settings' own types.

use std::fmt::Write;

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::Config;
use super::file::SECRETS;

const INTRODUCTION: &str = include_str!("introduction.md");

pub fn schema() -> Value {
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    let mut schema = settings.into_generator().into_root_schema_for::<Config>().to_value();
    add_file_forms(&mut schema);
    schema["title"] = "chatauth's settings".into();
    schema
}

/// `<secret>_file` never reaches the types: it is replaced by `<secret>` first.
fn add_file_forms(node: &mut Value) {
    for secret in SECRETS {
        if node["properties"][secret].is_object() {
            let description = format!("A file that holds `{secret}`.");
            node["properties"][format!("{secret}_file")] = json!({ "type": "string", "description": description });
            if let Some(Value::Array(required)) = node.get_mut("required") {
                required.retain(|key| key != secret);
            }
        }
    }
    match node {
        Value::Object(map) => map.values_mut().for_each(add_file_forms),
        Value::Array(items) => items.iter_mut().for_each(add_file_forms),
        _ => {}
    }
}

/// `docs/configuration.md`
pub fn reference() -> String {
    let mut page = INTRODUCTION.to_owned();
    section(&mut page, "", &schema());
    page
}

fn section(page: &mut String, path: &str, object: &Value) {
    let (mut rows, mut sections) = (String::new(), Vec::new());
    for (key, setting) in object["properties"].as_object().into_iter().flatten() {
        let shape = shape(setting);
        let inner = if shape["items"]["properties"].is_object() {
            (format!("{key}[]"), &shape["items"])
        } else {
            (key.clone(), shape)
        };
        let is_section = inner.1["properties"].is_object();
        let description = setting["description"].as_str().unwrap_or_default().replace('\n', " ").replace('|', "\\|");
        let is_secret = |key: &str| SECRETS.contains(&key);
        let default = match &setting["default"] {
            _ if object["required"].as_array().is_some_and(|required| required.contains(&json!(key))) => {
                "required".to_owned()
            }
            default if default.is_null() || is_section => String::new(),
            default => format!("`{default}`"),
        };
        if !(key.strip_suffix("_file").is_some_and(is_secret)
            || key == "$schema"
            || (is_section && description.is_empty()))
        {
            let name = if is_secret(key) { format!("`{key}`, `{key}_file`") } else { format!("`{key}`") };
            let _ = writeln!(rows, "| {name} | {} | {default} | {description} |", kind(shape));
        }
        sections.extend(is_section.then_some(inner));
    }
    let title = if path.is_empty() { "Top level".to_owned() } else { format!("`{path}`") };
    let _ = write!(page, "\n## {title}\n\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n{rows}");
    for (key, inner) in sections {
        section(page, format!("{path}.{key}").trim_start_matches('.'), inner);
    }
}

/// A setting's schema without the "or null" of one that is optional.
fn shape(setting: &Value) -> &Value {
    setting["anyOf"]
        .as_array()
        .and_then(|options| options.iter().find(|option| option["type"] != "null"))
        .unwrap_or(setting)
}

fn kind(shape: &Value) -> String {
    if let Some(words) = shape["enum"].as_array() {
        return words.iter().map(|word| format!("`{word}`")).collect::<Vec<_>>().join(", ");
    }
    let name = shape["type"].as_str().or(shape["type"][0].as_str());
    match name.unwrap_or_default() {
        "array" => "list",
        "boolean" => "true, false",
        "integer" => "number",
        "string" => "text",
        other => other,
    }
    .to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reference_and_the_schema_in_docs_are_current() {
        let schema: Value = serde_json::from_str(include_str!("../../docs/config.schema.json")).unwrap();
        assert!(
            schema == super::schema() && reference() == include_str!("../../docs/configuration.md"),
            "run scripts/update-docs"
        );
    }

    #[test]
    fn every_setting_has_a_meaning() {
        let page = reference();
        assert_eq!(page.lines().filter(|row| row.ends_with("|  |")).collect::<Vec<_>>(), [""; 0]);
    }
}
