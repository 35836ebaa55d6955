//! Parsers for single fields. Each takes both the spec's form and the one that Tinode really sends.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_identity::Secret;
use chatauth_identity::model::{Features, Tag, TokenSecret};
use chatauth_identity::passwords::Password;
use serde::Serialize;
use serde_json::Value;

const MAX_SECRET_BYTES: usize = 2048;
const SECOND: u64 = 1_000_000_000;
/// Go counts a duration in a signed 64-bit number of nanoseconds.
pub const LONGEST: Duration = Duration::from_nanos(i64::MAX.unsigned_abs());

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub enum State {
    #[serde(rename = "ok")]
    Ok,
    #[serde(rename = "susp")]
    Suspended,
    #[serde(rename = "del")]
    Deleted,
    #[serde(rename = "undef")]
    Undefined,
}

pub fn state(value: &Value) -> Option<State> {
    match value.as_str()?.to_ascii_lowercase().as_str() {
        "ok" => Some(State::Ok),
        "susp" | "suspended" => Some(State::Suspended),
        "del" => Some(State::Deleted),
        "undef" => Some(State::Undefined),
        _ => None,
    }
}

pub fn secret(value: &Value) -> Option<Secret> {
    let bytes = STANDARD.decode(value.as_str()?).ok().filter(|bytes| bytes.len() <= MAX_SECRET_BYTES)?;
    let text = str::from_utf8(&bytes).ok()?;
    let Some((before, after)) = text.split_once(':') else {
        return TokenSecret::parse(text).map(|token| Secret::Token { token, sent_to: None });
    };
    Some(match TokenSecret::parse(before) {
        // Tinode's clients send a reset code followed by the address that received it.
        Some(token) => Secret::Token { token, sent_to: Some(after.to_owned()) },
        None => Secret::Password { login: before.to_owned(), password: Password::new(after) },
    })
}

/// Letters from Tinode, a bit mask in the spec.
pub fn features(value: &Value) -> Option<Features> {
    let bits: u16 = match value {
        Value::String(digits) if digits.starts_with(|c: char| c.is_ascii_digit()) => digits.parse().ok()?,
        Value::String(letters) => letters.chars().try_fold(0, |bits, letter| match letter {
            'V' | 'v' => Some(bits | 1),
            'L' | 'l' => Some(bits | 2),
            _ => None,
        })?,
        number => number.as_u64()?.try_into().ok()?,
    };
    Some(Features { validated: bits & 1 != 0, no_login: bits & 2 != 0 })
}

/// Nanoseconds from Tinode, a Go duration in the spec. A number too small for a second is seconds.
pub fn lifetime(value: &Value) -> Option<Duration> {
    let span = match value {
        Value::String(text) => go_duration(text)?,
        number => match number.as_u64()? {
            seconds @ ..SECOND => Duration::from_secs(seconds),
            nanos => Duration::from_nanos(nanos),
        },
    };
    (span <= LONGEST).then_some(span)
}

/// The syntax of Go's `time.ParseDuration`, without negative values. humantime reads another one.
fn go_duration(text: &str) -> Option<Duration> {
    let is_numeral = |c: char| c.is_ascii_digit() || c == '.';
    let mut rest = text.strip_prefix('+').unwrap_or(text);
    if rest == "0" {
        return Some(Duration::ZERO);
    }
    let mut total: u64 = 0;
    loop {
        let (number, tail) = rest.split_at(rest.find(|c| !is_numeral(c))?);
        let (unit, tail) = tail.split_at(tail.find(is_numeral).unwrap_or(tail.len()));
        let unit = match unit {
            "ns" => 1,
            "us" | "\u{b5}s" | "\u{3bc}s" => 1_000,
            "ms" => 1_000_000,
            "s" => SECOND,
            "m" => 60 * SECOND,
            "h" => 3600 * SECOND,
            _ => return None,
        };
        total = total.checked_add(scale(number, unit)?)?;
        if tail.is_empty() {
            return Some(Duration::from_nanos(total));
        }
        rest = tail;
    }
}

/// A decimal `number` times `unit`, rounded down.
fn scale(number: &str, unit: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let whole: u64 = if whole.is_empty() { 0 } else { whole.parse().ok()? };
    let part = fraction
        .chars()
        .rev()
        .try_fold(0, |carry, digit| Some((u64::from(digit.to_digit(10)?) * unit + carry) / 10))?;
    whole.checked_mul(unit)?.checked_add(part)
}

pub fn tags(value: &Value) -> Option<Vec<Tag>> {
    let list = value.as_array().filter(|list| list.len() <= Tag::MAX_COUNT)?;
    Some(Tag::collect(list.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?))
}
