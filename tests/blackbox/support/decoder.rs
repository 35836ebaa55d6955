//! Reads a reply as strictly as Tinode 0.25 does, and also refuses what Tinode would parse
//! and then act on wrongly. It shares no type with the product, so they cannot share a mistake.

use std::collections::HashSet;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use regex::Regex;
use serde::Deserialize;
use serde_json::Value;

use super::http::Response;

pub const ERRORS: [&str; 10] = [
    "internal",
    "malformed",
    "failed",
    "duplicate value",
    "unsupported",
    "expired",
    "policy",
    "credentials",
    "not found",
    "denied",
];

/// Tinode takes any real uid beside a challenge as good enough for a password change.
const CHALLENGE_UID: &str = "AQAAAAAAAAA";

static GO_DURATION: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"^([0-9]+(\.[0-9]+)?(ns|us|µs|ms|s|m|h))+$").unwrap());

type Verdict<T = ()> = Result<T, String>;

// Tinode skips a key that it does not know, so one of those is a misspelling.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reply {
    err: Option<String>,
    rec: Option<Rec>,
    byteval: Option<String>,
    ts: Option<String>,
    boolval: Option<bool>,
    strarr: Option<Vec<String>>,
    newacc: Option<NewAccount>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rec {
    uid: Option<String>,
    authlvl: Option<String>,
    lifetime: Option<String>,
    features: Option<Value>,
    #[serde(default)]
    tags: Vec<String>,
    state: Option<String>,
    #[serde(rename = "cred")]
    _cred: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewAccount {
    auth: String,
    anon: String,
    #[serde(rename = "public")]
    _public: Option<Value>,
    #[serde(rename = "trusted")]
    _trusted: Option<Value>,
    #[serde(rename = "private")]
    _private: Option<Value>,
}

/// The reply, which must be one that Tinode reads as meant.
#[track_caller]
pub fn accept(endpoint: &str, response: &Response) -> Value {
    match decode(endpoint, response) {
        Ok(reply) => reply,
        Err(why) => panic!("Tinode would misread this reply to {endpoint}: {why}: {response:?}"),
    }
}

pub fn decode(endpoint: &str, response: &Response) -> Verdict<Value> {
    require(response.status == 200, "the status is not 200")?;
    let json: Value = serde_json::from_str(&response.body).map_err(|e| format!("not JSON: {e}"))?;
    let keys = json.as_object().ok_or("not an object")?;
    let rec_values = json["rec"].as_object().into_iter().flat_map(|rec| rec.values());
    require(!keys.values().chain(rec_values).any(Value::is_null), "a null in place of a key left out")?;
    let reply = Reply::deserialize(&json).map_err(|e| format!("wrong shape: {e}"))?;
    if let Some(err) = &reply.err {
        require(ERRORS.contains(&err.as_str()), "an unknown error")?;
        require(keys.len() == 1, "data beside an error")?;
    } else {
        reply.check_fields()?;
        reply.check_meaning(endpoint)?;
    }
    Ok(json)
}

impl Reply {
    fn bytes(&self) -> Verdict<Vec<u8>> {
        STANDARD
            .decode(self.byteval.as_deref().unwrap_or_default())
            .map_err(|_| "byteval is not padded standard base64".to_owned())
    }

    fn check_fields(&self) -> Verdict {
        self.bytes()?;
        if let Some(ts) = &self.ts {
            require(humantime::parse_rfc3339(ts).is_ok(), "ts is not RFC 3339 in UTC")?;
        }
        if let Some(account) = &self.newacc {
            require(is_access(&account.auth) && is_access(&account.anon), "a bad access mode")?;
        }
        self.rec.as_ref().map_or(Ok(()), Rec::check)
    }

    fn check_meaning(&self, endpoint: &str) -> Verdict {
        match endpoint {
            "add" => {
                let rec = self.rec.as_ref().ok_or("no rec")?;
                require(rec.uid.is_some(), "no uid")?;
                require(rec.authlvl.is_some(), "no authlvl")
            }
            "auth" => self.check_login(),
            "checkunique" => require(self.boolval == Some(true), "boolval is not true"),
            "gen" => {
                let token = self.bytes()?;
                let is_plain = token.iter().all(|&byte| byte.is_ascii_graphic() && byte != b':');
                require(is_plain && !token.is_empty(), "a bad token")?;
                require(self.ts.is_some(), "no ts")
            }
            "rtagns" => {
                let names = self.strarr.as_ref().ok_or("no strarr")?;
                require(!names.iter().any(|name| name.contains(':')), "a colon in a namespace")?;
                // Like Go's, this engine has no look-around and no back-references.
                let pattern = String::from_utf8(self.bytes()?);
                require(pattern.is_ok_and(|p| Regex::new(&p).is_ok()), "a bad login pattern")
            }
            "del" | "link" | "upd" => Ok(()),
            _ => Err("success from an unknown endpoint".to_owned()),
        }
    }

    fn check_login(&self) -> Verdict {
        let rec = self.rec.as_ref().ok_or("no rec")?;
        let state = rec.state.as_deref();
        if let Some(challenge) = &self.byteval {
            let is_harmless = rec.uid.as_deref() == Some(CHALLENGE_UID) && state == Some("ok") && self.newacc.is_none();
            require(is_harmless && !challenge.is_empty(), "an unsafe challenge")
        } else if rec.uid.is_some() {
            require(self.newacc.is_none(), "newacc beside a uid")?;
            require(state == Some("undef"), "a state that overrides Tinode's own")
        } else {
            require(self.newacc.is_some(), "neither uid nor newacc")?;
            require(state == Some("ok"), "a state that locks the new user")
        }
    }
}

impl Rec {
    fn check(&self) -> Verdict {
        if let Some(uid) = &self.uid {
            let bytes = URL_SAFE_NO_PAD.decode(uid).unwrap_or_default();
            require(bytes.len() == 8 && bytes != [0; 8], "a bad uid")?;
        }
        let level = self.authlvl.as_deref();
        // Only a token, which always has a lifetime, may stand for no level.
        let may_lack_level = level.is_none() && self.uid.is_some() && self.lifetime.is_some();
        require(may_lack_level || matches!(level, Some("anon" | "auth" | "root")), "a bad authlvl")?;
        let state = self.state.as_deref();
        require(matches!(state, None | Some("ok" | "susp" | "del" | "undef")), "a bad state")?;
        let are_features = |features: &Value| match features {
            Value::String(letters) => letters.chars().all(|c| "VL".contains(c)),
            bits => bits.as_u64().is_some_and(|bits| u16::try_from(bits).is_ok()),
        };
        require(self.features.as_ref().is_none_or(are_features), "bad features")?;
        let lifetime = self.lifetime.as_deref();
        require(lifetime.is_none_or(|text| GO_DURATION.is_match(text)), "a bad lifetime")?;
        require(self.tags.iter().all(|tag| is_tag(tag)), "a bad tag")?;
        let distinct: HashSet<_> = self.tags.iter().collect();
        require(distinct.len() == self.tags.len(), "a repeated tag")
    }
}

fn is_tag(tag: &str) -> bool {
    let value = tag.split_once(':').map_or(tag, |(_, value)| value);
    tag.chars().count() <= 96
        && tag == tag.to_lowercase()
        && !value.is_empty()
        && value.chars().all(|c| c.is_alphanumeric() || "-_+.!?#@".contains(c))
}

fn is_access(mode: &str) -> bool {
    mode == "N" || (!mode.is_empty() && mode.chars().all(|c| "JRWPASDO".contains(c)))
}

fn require(holds: bool, otherwise: &str) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}
