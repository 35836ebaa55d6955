//! The JSON Schema and the settings reference, both made from the settings' own types.

use std::fmt::Write;

use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::Config;
use super::file::SECRETS;

const INTRODUCTION: &str = include_str!("introduction.md");
const REQUIRED: &str = "**Required**";

/// The schema of the types alone, in which a secret has no `_file` form and can be required.
fn schema_of_types() -> Value {
    let settings = SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<Config>().to_value()
}

pub fn schema() -> Value {
    let mut schema = schema_of_types();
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
    section(&mut page, "", &schema_of_types(), &mut Vec::new());
    page
}

/// Writes an object's table, and then those of the objects in it. `written` holds each table so far, with its path.
fn section<'a>(page: &mut String, path: &str, object: &'a Value, written: &mut Vec<(String, &'a Value)>) {
    let title = if path.is_empty() { "Top level".to_owned() } else { format!("`{path}`") };
    let _ = write!(page, "\n## {title}\n\n");
    let settings = &object["properties"];
    if let Some((earlier, _)) = written.iter().find(|(_, earlier)| *earlier == settings) {
        let _ = writeln!(page, "This section has the same keys as {}.", link(earlier, earlier));
        return;
    }
    written.push((path.to_owned(), settings));

    let (mut rows, mut sections) = (Vec::new(), Vec::new());
    for (key, setting) in settings.as_object().into_iter().flatten().filter(|(key, _)| *key != "$schema") {
        let shape = shape(setting);
        let (brackets, inner) = if shape["items"].is_object() { ("[]", &shape["items"]) } else { ("", shape) };
        let is_section = inner["properties"].is_object();
        let name = if is_section {
            let inner_path = format!("{path}.{key}{brackets}").trim_start_matches('.').to_owned();
            let name = link(key, &inner_path);
            sections.push((inner_path, inner));
            name
        } else if SECRETS.contains(&key.as_str()) {
            format!("`{key}`, `{key}_file`")
        } else {
            format!("`{key}`")
        };
        let description = setting["description"].as_str().unwrap_or_default().replace('\n', " ").replace('|', "\\|");
        let (meaning, remarks) = split_remarks(&description);
        let default = match &setting["default"] {
            _ if object["required"].as_array().is_some_and(|required| required.contains(&json!(key))) => {
                REQUIRED.to_owned()
            }
            default if default.is_null() || is_section || !remarks.is_empty() => remarks,
            default => format!("`{default}`"),
        };
        let row = format!("| {name} | {} | {default} | {meaning} |\n", kind(shape));
        rows.push((default != REQUIRED, is_section, row));
    }
    // What is required comes first, and the links to other sections last.
    rows.sort_by_key(|&(is_optional, is_section, _)| (is_optional, is_section));
    page.push_str("| Key | Value | Default | Meaning |\n|---|---|---|---|\n");
    page.extend(rows.into_iter().map(|(.., row)| row));
    for (inner_path, inner) in sections {
        section(page, &inner_path, inner, written);
    }
}

/// Splits a doc comment into its meaning and the text for the Default column. What a setting's type cannot say, the
/// comment says in its last sentences: first "Required." or "Required with …", and then "Default: …".
fn split_remarks(description: &str) -> (&str, String) {
    let (rest, default) = description.split_once(" Default: ").unwrap_or((description, ""));
    let (meaning, remarks) = match rest.split_once(" Required") {
        Some((meaning, when)) if default.is_empty() => (meaning, format!("{REQUIRED}{when}")),
        Some((meaning, when)) => (meaning, format!("{REQUIRED}{when} Otherwise {default}")),
        None => (rest, default.to_owned()),
    };
    (meaning, remarks.trim_end_matches('.').to_owned())
}

fn link(text: &str, path: &str) -> String {
    format!("[`{text}`](#{})", path.replace(['.', '[', ']'], ""))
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
