//! The dates in an entry at which an account or its password begins and ends.

use std::time::Duration;

use chatauth_model::time::Timestamp;

use super::entry::Entry;

/// From 1601, where Windows counts from, to 1970.
const WINDOWS_EPOCH_MILLIS: u64 = 11_644_473_600_000;
const DAY_MILLIS: u64 = 86_400_000;

pub const MODIFIED: &str = "modifyTimestamp";

pub fn modified(entry: &Entry) -> Option<Timestamp> {
    time(entry, MODIFIED)
}

pub fn password_change(entry: &Entry) -> Option<Timestamp> {
    let times = ["pwdChangedTime", "pwdUpdateTime", "krbLastPwdChange"].map(|attribute| time(entry, attribute));
    let samba = positive(entry, "sambaPwdLastSet").map(|seconds| Timestamp::from_millis(seconds.saturating_mul(1000)));
    times
        .into_iter()
        .chain([windows(entry, "pwdLastSet"), samba, positive(entry, "shadowLastChange").map(day)])
        .max()?
}

pub fn account_start(entry: &Entry) -> Option<Timestamp> {
    time(entry, "pwdStartTime")
}

pub fn account_end(entry: &Entry) -> Option<Timestamp> {
    let (windows, shadow) = (windows(entry, "accountExpires"), positive(entry, "shadowExpire").map(day));
    [windows, shadow, time(entry, "pwdEndTime"), kerberos(entry, "krbPrincipalExpiration")].into_iter().flatten().min()
}

/// Only the ends that the server does not enforce at a bind.
pub fn password_end(entry: &Entry) -> Option<Timestamp> {
    // Until `shadowInactive` has run out too, Unix still takes the password.
    let shadow = || {
        let last_day = positive(entry, "shadowLastChange")?.saturating_add(positive(entry, "shadowMax")?);
        Some(day(last_day.saturating_add(entry.number("shadowInactive")?).saturating_add(1)))
    };
    kerberos(entry, "krbPasswordExpiration").or_else(shadow)
}

/// Both 0 and -1 stand for never.
fn positive(entry: &Entry, attribute: &str) -> Option<u64> {
    entry.number(attribute).filter(|number| *number > 0)
}

fn windows(entry: &Entry, attribute: &str) -> Option<Timestamp> {
    positive(entry, attribute)
        .map(|ticks| Timestamp::from_millis((ticks / 10_000).saturating_sub(WINDOWS_EPOCH_MILLIS)))
}

fn day(since_1970: u64) -> Timestamp {
    Timestamp::from_millis(since_1970.saturating_mul(DAY_MILLIS))
}

/// To Kerberos, the first moment of 1970 stands for never.
fn kerberos(entry: &Entry, attribute: &str) -> Option<Timestamp> {
    entry.texts(attribute).filter(|text| !text.starts_with("19700101000000")).find_map(generalized_time)
}

fn time(entry: &Entry, attribute: &str) -> Option<Timestamp> {
    entry.texts(attribute).find_map(generalized_time)
}

/// RFC 4517: `YYYYMMDDHH`, perhaps minutes and seconds, perhaps a fraction, and `Z` or an offset. The fraction is
/// dropped, and a time before 1970 reads as 1970.
fn generalized_time(text: &str) -> Option<Timestamp> {
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let text = text.trim();
    let (local, zone) = text.split_at(text.find(['Z', '+', '-'])?);
    let digits = local.split(['.', ',']).next().filter(|digits| is_digits(digits))?;
    let digits = matches!(digits.len(), 10 | 12 | 14).then(|| format!("{digits:0<14}"))?;
    if &digits[..4] < "1970" {
        return Some(Timestamp::from_millis(0));
    }
    let [year, month, day, hour, minute, second] = [0..4, 4..6, 6..8, 8..10, 10..12, 12..14].map(|at| &digits[at]);
    let time = humantime::parse_rfc3339(&format!("{year}-{month}-{day}T{hour}:{minute}:{second}Z")).ok()?;
    let (sign, offset) = zone.split_at(1);
    let offset = (is_digits(offset) && matches!(offset.len(), 0 | 2 | 4)).then(|| format!("{offset:0<4}"))?;
    let offset = Duration::from_mins(offset[..2].parse::<u64>().ok()? * 60 + offset[2..].parse::<u64>().ok()?);
    let time = Timestamp::from(time);
    Some(if sign == "-" { time.plus(offset) } else { time.minus(offset) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_a_generalized_time_is_read() {
        let read = |text| generalized_time(text).map(|time| time.to_string());
        for text in ["20300131120000Z", "203001311200Z", "2030013112Z", "20300131120000.0Z", "203001311330+0130"] {
            assert_eq!(read(text).unwrap(), "2030-01-31T12:00:00.000Z", "{text}");
        }
        assert_eq!(read("2030013107-05").unwrap(), "2030-01-31T12:00:00.000Z");
        assert_eq!(read("000001010000Z").unwrap(), "1970-01-01T00:00:00.000Z");
        for text in ["", "Z", "20300131Z", "20301331120000Z", "2030013112+1", "203001311²Z", "2030013112-é"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
