//! Compares a reply with what a fixture expects.

use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use regex::Regex;
use serde_json::{Map, Value, json};

use super::template::Captures;
use crate::support::PATIENCE;

const OTHER_KEYS: &str = "...";

pub fn matches(expected: &Value, actual: &Value, captures: &mut Captures) -> bool {
    match (expected, actual) {
        (Value::Object(operators), _) if operators.keys().any(|key| key.starts_with('$')) => {
            operators.iter().all(|(name, argument)| apply(name, argument, actual, captures))
        }
        (Value::Object(expected), Value::Object(actual)) => object_matches(expected, actual, captures),
        (Value::Array(expected), Value::Array(actual)) => {
            expected.len() == actual.len() && expected.iter().zip(actual).all(|(e, a)| matches(e, a, captures))
        }
        _ => expected == actual,
    }
}

fn object_matches(expected: &Map<String, Value>, actual: &Map<String, Value>, captures: &mut Captures) -> bool {
    let allows_others = expected.contains_key(OTHER_KEYS);
    (allows_others || actual.keys().all(|key| expected.contains_key(key)))
        && expected
            .iter()
            .filter(|(key, _)| *key != OTHER_KEYS)
            .all(|(key, expected)| actual.get(key).is_some_and(|actual| matches(expected, actual, captures)))
}

fn apply(operator: &str, argument: &Value, actual: &Value, captures: &mut Captures) -> bool {
    if operator == "$set" {
        let expected = argument.as_array().unwrap();
        return actual
            .as_array()
            .is_some_and(|actual| actual.len() == expected.len() && expected.iter().all(|item| actual.contains(item)));
    }
    if operator == "$type" {
        return match argument.as_str().unwrap() {
            "string" => actual.is_string(),
            "number" => actual.is_number(),
            "array" => actual.is_array(),
            "object" => actual.is_object(),
            other => panic!("unknown type {other}"),
        };
    }
    let Some(text) = actual.as_str() else {
        return false;
    };
    match operator {
        "$capture" => {
            captures.insert(argument.as_str().unwrap(), text);
            true
        }
        "$regex" => {
            let regex = Regex::new(argument.as_str().unwrap()).unwrap();
            let Some(found) = regex.captures(text) else { return false };
            for name in regex.capture_names().flatten() {
                captures.insert(name, &found[name]);
            }
            true
        }
        "$has" | "$lacks" => {
            let parts = argument.as_array().map_or(std::slice::from_ref(argument), Vec::as_slice);
            parts.iter().all(|part| text.contains(part.as_str().unwrap()) == (operator == "$has"))
        }
        "$base64" => STANDARD
            .decode(text)
            .ok()
            .and_then(|bytes| String::from_utf8(bytes).ok())
            .is_some_and(|decoded| matches(argument, &decoded.into(), captures)),
        "$left" => text
            .strip_suffix('s')
            .and_then(|seconds| seconds.parse().ok())
            .is_some_and(|seconds| is_left_of(argument, Duration::from_secs(seconds))),
        "$in" => humantime::parse_rfc3339(text)
            .ok()
            .and_then(|time| time.duration_since(SystemTime::now()).ok())
            .is_some_and(|left| is_left_of(argument, left)),
        "$accepts" | "$rejects" => Regex::new(text).is_ok_and(|regex| {
            let mut samples = argument.as_array().unwrap().iter();
            samples.all(|s| regex.is_match(s.as_str().unwrap()) == (operator == "$accepts"))
        }),
        _ => panic!("unknown operator {operator}"),
    }
}

/// Allows for the time that the case has taken, and for rounding up to a second.
fn is_left_of(whole: &Value, left: Duration) -> bool {
    let whole = humantime::parse_duration(whole.as_str().unwrap()).unwrap();
    (whole.saturating_sub(PATIENCE)..=whole + Duration::from_secs(1)).contains(&left)
}

#[test]
fn a_pattern_does_not_match_a_different_reply() {
    for (expected, actual) in [
        (json!({}), json!({"err": "failed"})),
        (json!({"rec": {"uid": "a", "...": true}}), json!({"rec": {}})),
        (json!(["a"]), json!(["a", "b"])),
        (json!({"$set": ["a", "b"]}), json!(["a", "a"])),
        (json!({"$capture": "x"}), json!(null)),
        (json!({"$base64": {"$regex": "^a"}}), json!("Yg==")),
        (json!({"$type": "number"}), json!("1")),
        (json!({"$has": ["a", "b"]}), json!("a")),
        (json!({"$lacks": "a"}), json!("cat")),
        (json!({"$left": "1h"}), json!("60s")),
        (json!({"$in": "1h"}), json!("2018-12-04T15:17:02Z")),
        (json!({"$rejects": ["a"]}), json!(".")),
    ] {
        assert!(!matches(&expected, &actual, &mut Captures::default()), "{expected}");
    }
}
