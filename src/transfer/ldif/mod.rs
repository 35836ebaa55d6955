//! A directory's people, as slapcat and ldapsearch write them.

mod entries;
#[cfg(any(test, feature = "fuzzing"))]
pub mod invariants;

use std::time::Duration;

use anyhow::Result;
use chatauth_identity::directory::Dn;
use chatauth_identity::model::Login;
use chatauth_identity::time::{Clock, SystemClock, Timestamp};
use chatauth_identity::transfer::{NewcomerSecret, Passwordless};

use super::{Content, Lines, PASSWORDLESS, Reader, Row, secret};
use entries::{Entries, Entry};

pub use entries::recognises;

const PASSWORD: &str = "userPassword";
const PEOPLE: [&str; 5] = ["person", "organizationalPerson", "inetOrgPerson", "posixAccount", "nsPerson"];
const START_TIME: &str = "pwdStartTime";
const END_TIMES: [&str; 2] = ["pwdEndTime", "krbPrincipalExpiration"];
const OTHERS: [&str; 8] =
    ["changetype", "objectClass", "displayName", "cn", "mail", "nsAccountLock", "pwdAccountLockedTime", "shadowExpire"];

pub struct People {
    entries: Entries,
    login_attribute: String,
    services: u64,
    suspended: u64,
    plain_passwords: u64,
    passwordless: u64,
}

impl People {
    pub fn new(login_attribute: Option<&str>) -> Self {
        let login = login_attribute.unwrap_or("uid");
        let entries = Entries::new([login, PASSWORD, START_TIME].iter().chain(&END_TIMES).chain(&OTHERS));
        Self {
            entries,
            login_attribute: login.to_owned(),
            services: 0,
            suspended: 0,
            plain_passwords: 0,
            passwordless: 0,
        }
    }

    fn read(&mut self, entry: &Entry) -> Result<Content, String> {
        if entry.values("changetype")?.iter().any(|change| !change.eq_ignore_ascii_case("add")) {
            return Err("this is a change to an entry, and not a whole entry".to_owned());
        }
        let classes = entry.values("objectClass")?;
        let is_a = |class: &str| classes.iter().any(|found| found.eq_ignore_ascii_case(class));
        let (login, has_password) = (self.login(entry)?, !entry.values(PASSWORD).is_ok_and(|all| all.is_empty()));
        // ldapsearch leaves the classes out unless it is asked for them.
        let is_person = PEOPLE.into_iter().any(is_a) || (login.is_some() && (has_password || classes.is_empty()));
        // 389 Directory Server keeps deleted entries as tombstones.
        if !is_person || is_a("nsTombstone") {
            self.services += u64::from(has_password && !is_person);
            return Ok(Content::Skipped);
        }
        let login = login.ok_or_else(|| {
            format!("the entry has no {}; if logins are in another, pass --login-attribute", self.login_attribute)
        })?;
        let (secret, name) = (self.secret(entry)?, least(entry, "displayName")?.or(least(entry, "cn")?));
        let (login, email, expires_at) = (login.to_owned(), least(entry, "mail")?, end(entry)?);
        // Any other time there is a lock after wrong guesses, which anyone can cause.
        let is_disabled = entry.values("pwdAccountLockedTime")?.iter().any(|time| time.starts_with("00000101"))
            || entry.values("nsAccountLock")?.iter().any(|value| value.eq_ignore_ascii_case("true"))
            || times(entry, START_TIME)?.iter().any(|start| *start > SystemClock.now());
        self.suspended += u64::from(is_disabled);
        self.passwordless += u64::from(secret.is_none());
        Ok(Content::Item(Passwordless { login, name, email, expires_at, suspended: is_disabled }.with(secret)))
    }

    /// Of several logins, the one in the DN is the entry's name.
    fn login<'a>(&self, entry: &'a Entry) -> Result<Option<&'a str>, String> {
        let logins = entry.values(&self.login_attribute)?;
        if logins.len() < 2 {
            return Ok(logins.first().copied());
        }
        let named = entry.values("dn")?.first().and_then(|dn| Login::parse(Dn::parse(dn)?.name()));
        Ok(logins.into_iter().min_by_key(|login| (Login::parse(login) != named, login.to_lowercase())))
    }

    fn secret(&mut self, entry: &Entry) -> Result<Option<NewcomerSecret>, String> {
        let text = match entry.values(PASSWORD)?[..] {
            [] | [""] => return Ok(None),
            // Another server checks this password.
            [text] if text.get(..6).is_some_and(|label| label.eq_ignore_ascii_case("{SASL}")) => return Ok(None),
            [text] => text,
            _ => return Err(format!("the entry has more than one {PASSWORD}; leave one")),
        };
        if let Some(hash) = secret::hash(text) {
            Ok(Some(NewcomerSecret::Hash(hash)))
        } else if secret::looks_like_hash(text) {
            Err(secret::complaint(text))
        } else if text.contains(char::is_control) || secret::is_mask(text) {
            Err(format!("{PASSWORD} is neither a hash nor a password that anyone types"))
        } else if entry.unfinished.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(PASSWORD)) {
            Err("the file ends in this plain password; if it was not cut short, add a line break".to_owned())
        } else {
            self.plain_passwords += 1;
            Ok(Some(NewcomerSecret::Password(text.to_owned())))
        }
    }
}

impl Reader for People {
    fn next(&mut self, lines: &mut Lines) -> Result<Option<Row>> {
        let Some(entry) = self.entries.next(lines)? else { return Ok(None) };
        Ok(Some(Row { line: entry.line, content: self.read(&entry).unwrap_or_else(Content::Bad) }))
    }

    fn notes(&self) -> Vec<String> {
        [
            (self.services, "skipped entries that have a password, such as service accounts"),
            (self.suspended, "disabled entries, whose accounts are suspended"),
            (self.plain_passwords, "entries whose userPassword is no hash, read as the password itself"),
            (self.passwordless, PASSWORDLESS),
            (self.entries.references, "references to other servers, whose entries are not in the file"),
        ]
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{what}: {count}"))
        .collect()
    }
}

/// A server may list values in any order, so the choice among them does not depend on it.
fn least(entry: &Entry, attribute: &str) -> Result<Option<String>, String> {
    let values = entry.values(attribute)?.into_iter();
    Ok(values
        .map(|value| value.split_whitespace().collect::<Vec<_>>().join(" "))
        .filter(|value| !value.is_empty())
        .min())
}

/// The earliest of the entry's end dates.
fn end(entry: &Entry) -> Result<Option<Timestamp>, String> {
    let mut ends = Vec::new();
    for days in entry.values("shadowExpire")? {
        let days: i64 = days.parse().map_err(|_| "shadowExpire is not a whole number of days")?;
        let days = u64::try_from(days).ok().filter(|days| *days > 0);
        ends.extend(days.map(|days| Timestamp::from_millis(days.saturating_mul(86_400_000))));
    }
    for attribute in END_TIMES {
        ends.extend(times(entry, attribute)?);
    }
    Ok(ends.into_iter().min())
}

fn times(entry: &Entry, attribute: &str) -> Result<Vec<Timestamp>, String> {
    // To Kerberos, the first moment of 1970 stands for never.
    let is_never = |text: &str| attribute.starts_with("krb") && text.starts_with("19700101000000");
    let texts = entry.values(attribute)?.into_iter().filter(|text| !is_never(text));
    texts.map(|text| time(text).ok_or_else(|| format!("{attribute} is not a time such as 20300131120000Z"))).collect()
}

/// `20300131120000Z`, where the minutes and seconds may be left out, or a fraction may follow them. An offset such as
/// `+0100` may stand for the `Z`.
fn time(text: &str) -> Option<Timestamp> {
    if let Some((local, offset)) = text.split_once(['+', '-']).filter(|(_, offset)| matches!(offset.len(), 2 | 4)) {
        let offset: u64 = format!("{offset:0<4}").parse().ok()?;
        let (local, offset) = (time(&format!("{local}Z"))?, Duration::from_mins(offset / 100 * 60 + offset % 100));
        return Some(if text.contains('+') { local.minus(offset) } else { local.plus(offset) });
    }
    let digits = text.strip_suffix('Z')?.split(['.', ',']).next()?;
    let full = format!("{digits:0<14}");
    let [year, month, day, hour, minute, second] = [0..4, 4..6, 6..8, 8..10, 10..12, 12..14].map(|at| full.get(at));
    let text = format!("{}-{}-{}T{}:{}:{}Z", year?, month?, day?, hour?, minute?, second?);
    serde_json::from_value(text.into()).ok().filter(|_| matches!(digits.len(), 10 | 12 | 14))
}
