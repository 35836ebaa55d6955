//! The `${…}` placeholders in a fixture's strings.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

/// The values that a case has captured so far.
#[derive(Default)]
pub struct Captures(HashMap<String, String>);

impl Captures {
    pub fn insert(&mut self, name: &str, value: &str) {
        self.0.insert(name.to_owned(), value.to_owned());
    }

    pub fn expand(&self, template: &str) -> String {
        let mut text = template.to_owned();
        // The last opening is never outside another, so nested placeholders go inside out.
        while let Some(start) = text.rfind("${") {
            let length = text[start..].find('}').unwrap_or_else(|| panic!("unclosed: {template}"));
            let value = self.evaluate(&text[start + 2..start + length]);
            text.replace_range(start..=start + length, &value);
        }
        text
    }

    pub fn expand_json(&self, template: &Value) -> Value {
        match template {
            Value::String(text) => self.expand(text).into(),
            Value::Array(items) => items.iter().map(|item| self.expand_json(item)).collect(),
            Value::Object(keys) => keys.iter().map(|(key, value)| (key.clone(), self.expand_json(value))).collect(),
            other => other.clone(),
        }
    }

    fn evaluate(&self, placeholder: &str) -> String {
        match placeholder.split_once(' ') {
            Some(("base64", text)) => STANDARD.encode(text),
            Some(("repeat", arguments)) => {
                let (count, text) = arguments.split_once(' ').unwrap();
                (0..count.parse().unwrap()).map(|index: usize| text.replace('#', &index.to_string())).collect()
            }
            _ => match self.0.get(placeholder) {
                Some(value) => value.clone(),
                None => panic!("nothing was captured as {placeholder:?}"),
            },
        }
    }
}

#[test]
fn placeholders_nest() {
    let mut captures = Captures::default();
    captures.insert("login", "bob");
    let expanded = captures.expand("${repeat 2 t#,} ${base64 ${login}:bob123}");
    assert_eq!(expanded, "t0,t1, Ym9iOmJvYjEyMw==");
}
