//! JSON Web Tokens: the one reader of them, and the keys with which we sign our own.

pub mod signing_keys;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::time::Timestamp;

/// A header that gives one of these twice cannot be read.
#[derive(Deserialize)]
pub(crate) struct Header {
    pub alg: String,
    pub kid: Option<Value>,
    pub typ: Option<Value>,
    cty: Option<Value>,
    crit: Option<Value>,
}

/// A token whose signature has not been checked.
pub struct Jwt<'a> {
    pub(crate) header: Header,
    pub(crate) signed: &'a [u8],
    pub(crate) signature: Vec<u8>,
    payload: Vec<u8>,
}

impl<'a> Jwt<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, payload) = signed.split_once('.')?;
        let [header, payload, signature] = [header, payload, signature].map(|part| URL_SAFE_NO_PAD.decode(part).ok());
        let header = serde_json::from_slice(&header?).ok()?;
        Some(Self { header, signed: signed.as_bytes(), signature: signature?, payload: payload? })
    }

    pub fn claims<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.payload).ok()
    }

    /// `crit` names extensions that a reader must understand, and we understand none.
    pub(crate) fn has_extensions(&self) -> bool {
        self.header.crit.is_some()
    }

    /// Whether it says that it holds something else than claims.
    pub(crate) fn is_nested(&self) -> bool {
        self.header.cty.is_some()
    }
}

/// The token with which a consumer proves itself: HS256 and nothing else.
pub(crate) struct ConsumerJwt<'a> {
    jwt: Jwt<'a>,
    claims: Value,
}

impl<'a> ConsumerJwt<'a> {
    pub fn parse(text: &'a str) -> Result<Self, &'static str> {
        let read = Jwt::parse(text).and_then(|jwt| Some(Self { claims: jwt.claims()?, jwt }));
        let read = read.ok_or("the bearer token is not a JWT")?;
        let is_plain = read.jwt.header.alg == "HS256" && !read.jwt.has_extensions();
        is_plain.then_some(read).ok_or("the JWT is not plain HS256")
    }

    pub fn issuer(&self) -> Result<&str, &'static str> {
        self.claims["iss"].as_str().ok_or("the JWT has no iss")
    }

    pub fn verify(&self, secret: &[u8], now: Timestamp) -> Result<(), &'static str> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
        hmac::verify(&key, self.jwt.signed, &self.jwt.signature).map_err(|_| "the JWT's signature is wrong")?;
        let now = std::time::Duration::from_millis(now.millis()).as_secs_f64();
        let time = |claim: &str| {
            self.claims.get(claim).map(|time| time.as_f64().ok_or("exp and nbf must be numbers")).transpose()
        };
        match (time("nbf")?, time("exp")?) {
            (_, Some(end)) if end <= now => Err("the JWT has expired"),
            (Some(start), _) if now < start => Err("the JWT is not valid yet"),
            _ => Ok(()),
        }
    }
}
