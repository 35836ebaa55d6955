//! Points in time, the clock that supplies them, and durations as settings spell them.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::PolicyError;

/// Milliseconds since 1970, written as RFC 3339 in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(u64);

impl Timestamp {
    /// The last moment that RFC 3339 can spell. Arithmetic stops here.
    pub const MAX: Self = Self(253_402_300_799_999);

    pub fn from_millis(millis: u64) -> Self {
        Self(millis.min(Self::MAX.0))
    }

    pub fn millis(self) -> u64 {
        self.0
    }

    #[must_use]
    pub fn plus(self, span: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(millis_of(span)))
    }

    #[must_use]
    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis_of(span)))
    }

    /// Reads an end date as an operator writes it. A day counts to its end, in UTC. `None` for "never".
    #[doc(hidden)]
    pub fn parse_end(typed: &str) -> Result<Option<Self>, PolicyError> {
        let rule = "an end date is a day such as 2030-01-31, a time in UTC such as 2030-01-31T17:00:00Z, or never";
        match typed.trim() {
            never if never.eq_ignore_ascii_case("never") => return Ok(None),
            day if day.len() == "2030-01-31".len() => humantime::parse_rfc3339(&format!("{day}T23:59:59.999Z")),
            time => humantime::parse_rfc3339(time),
        }
        .map(|end| Some(end.into()))
        .map_err(|_| PolicyError::Profile(rule))
    }

    /// The time left until `later`; zero once that has passed.
    pub fn until(self, later: Self) -> Duration {
        Duration::from_millis(later.0.saturating_sub(self.0))
    }
}

fn millis_of(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self::from_millis(time.duration_since(UNIX_EPOCH).map_or(0, millis_of))
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        UNIX_EPOCH + Duration::from_millis(time.0)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis((*self).into()).fmt(f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        humantime::parse_rfc3339(&String::deserialize(deserializer)?)
            .map(Self::from)
            .map_err(|_| de::Error::custom("expected a time such as \"2030-01-31T12:00:00Z\""))
    }
}

/// The source of the present time. Tests inject one that they can move.
pub trait Clock: Send + Sync {
    fn now(&self) -> Timestamp;
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        SystemTime::now().into()
    }
}

/// A positive duration in a setting: `"15m"`, `"2 weeks"`, `"1h 30m"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, schemars::JsonSchema)]
#[schemars(with = "String")]
pub struct Span(pub Duration);

impl Span {
    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // humantime would spell 90 days in months of 30.44 days.
        match self.0.as_secs() / 86_400 {
            days @ 2.. if self.0 == Duration::from_hours(24 * days) => {
                serializer.collect_str(&format_args!("{days} days"))
            }
            _ => serializer.collect_str(&humantime::format_duration(self.0)),
        }
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        let text = value.as_str().unwrap_or_default().trim();
        // To humantime "15M" is months, and to most people minutes.
        let is_ambiguous = text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M");
        humantime::parse_duration(&text.to_lowercase())
            .ok()
            .filter(|span| !span.is_zero() && !is_ambiguous)
            .map(Self)
            .ok_or_else(|| {
                de::Error::custom(format_args!(
                    "{value} is not a duration above zero; write a number with its unit, such as \
                     \"15m\" or \"2 weeks\""
                ))
            })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn durations_read_as_people_write_them() {
        for (text, seconds) in
            [("15m", 900), ("2 weeks", 1_209_600), (" 1h 30m ", 5400), ("1.5h", 5400), ("10 Minutes", 600)]
        {
            assert_eq!(from_value::<Span>(json!(text)).unwrap(), Span::seconds(seconds));
        }
        for bad in [json!(15), json!("15"), json!("15M"), json!("0s"), json!("soon"), json!(null)] {
            assert!(from_value::<Span>(bad).unwrap_err().to_string().contains("\"15m\""));
        }
    }

    #[test]
    fn an_end_date_is_the_last_day_that_counts() {
        let end = |typed| Timestamp::parse_end(typed).map(|end| end.map(|end| end.to_string()));
        assert_eq!(end(" 2030-01-31"), Ok(Some("2030-01-31T23:59:59.999Z".to_owned())));
        assert_eq!(end("2030-01-31T17:00:00Z"), Ok(Some("2030-01-31T17:00:00.000Z".to_owned())));
        assert_eq!(end("Never"), Ok(None));
        for bad in ["", "2030-02-30", "31.01.2030", "01/02/2030", "2030-01-31T17:00:00+02:00", "2030-01-31 17:00"] {
            assert!(end(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn the_far_future_can_still_be_written() {
        let end = Timestamp::from_millis(0).plus(Duration::MAX);
        assert_eq!(end.to_string(), "9999-12-31T23:59:59.999Z");
        assert_eq!(from_value::<Timestamp>(json!(end)).unwrap(), end);
    }
}
