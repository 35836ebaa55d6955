//! The `${…}` placeholders in a fixture's strings.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::runner::Protocol;

/// The values that a case has captured so far.
#[derive(Default)]
pub struct Captures(HashMap<String, String>);

impl Captures {
    pub fn insert(&mut self, name: &str, value: &str) {
        self.0.insert(name.to_owned(), value.to_owned());
    }

    pub fn expand(&self, template: &str, protocol: &impl Protocol) -> String {
        let mut text = template.to_owned();
        // The last opening is never outside another, so nested placeholders go inside out.
        while let Some(start) = text.rfind("${") {
            let length = text[start..].find('}').unwrap_or_else(|| panic!("unclosed: {template}"));
            let value = self.evaluate(&text[start + 2..start + length], protocol);
            text.replace_range(start..=start + length, &value);
        }
        text
    }

    pub fn expand_json(&self, template: &Value, protocol: &impl Protocol) -> Value {
        match template {
            Value::String(text) => self.expand(text, protocol).into(),
            Value::Array(items) => items.iter().map(|item| self.expand_json(item, protocol)).collect(),
            Value::Object(keys) => keys
                .iter()
                .map(|(key, value)| (self.expand(key, protocol), self.expand_json(value, protocol)))
                .collect(),
            other => other.clone(),
        }
    }

    fn evaluate(&self, placeholder: &str, protocol: &impl Protocol) -> String {
        match placeholder.split_once(' ').unwrap_or((placeholder, "")) {
            ("base64", text) => STANDARD.encode(text),
            ("url", text) => url_encode(text),
            ("repeat", arguments) => {
                let (count, text) = arguments.split_once(' ').unwrap();
                (0..count.parse().unwrap()).map(|index: usize| text.replace('#', &index.to_string())).collect()
            }
            (name, argument) => {
                let value = self.0.get(placeholder).cloned().or_else(|| protocol.placeholder(name, argument));
                value.unwrap_or_else(|| panic!("nothing was captured as {placeholder:?}"))
            }
        }
    }
}

pub fn url_encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

#[test]
fn placeholders_nest() {
    struct Shouting;
    impl Protocol for Shouting {
        fn placeholder(&self, name: &str, argument: &str) -> Option<String> {
            (name == "shout").then(|| argument.to_uppercase())
        }
    }
    let mut captures = Captures::default();
    captures.insert("login", "bob");
    let expanded = captures.expand("${repeat 2 t#,} ${base64 ${login}:bob123} ${url @${shout ${login}}}", &Shouting);
    assert_eq!(expanded, "t0,t1, Ym9iOmJvYjEyMw== %40BOB");
}
