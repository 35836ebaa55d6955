//! Reading and checking an ID token (OpenID Connect Core, section 3.1.3.7).

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use subtle::ConstantTimeEq;

use super::provider_keys::ProviderKeys;

/// The values of `typ` that an ID token may have. Another marks a token for another purpose, such as a logout.
const TYPES: [&str; 4] = ["jwt", "jose", "application/jwt", "application/jose"];
/// In seconds, about 250,000 years. A larger number is no date.
const LARGEST_TIME: f64 = 8e12;
/// A longer name or address is of no use to an account, and would wait in the store.
const LONGEST_CLAIM: usize = 1024;

/// Each claim is read by a pass of its own, so that one which cannot be read costs no other.
macro_rules! claim {
    ($token:expr, $name:ident) => {{
        #[derive(Deserialize)]
        struct Only {
            $name: Value,
        }
        $token.read::<Only>().map_or(Value::Null, |only| only.$name)
    }};
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    cty: Option<Value>,
    crit: Option<Value>,
}

/// A token that gives one of these twice cannot be read.
#[derive(Deserialize)]
struct Essentials {
    iss: String,
    sub: String,
    aud: Value,
    exp: f64,
    iat: f64,
    nonce: String,
}

/// What a token must say to be the answer to our request.
pub(super) struct Expected<'a> {
    pub issuer: &'a str,
    pub client_id: &'a str,
    pub nonce: &'a str,
    /// In seconds since 1970.
    pub now: f64,
}

/// A token whose signature has not been checked.
pub(super) struct Unverified<'a> {
    header: Header,
    signed: &'a str,
    signature: Vec<u8>,
}

/// A token that its provider has signed.
pub(super) struct IdToken<'a> {
    header: &'a Header,
    payload: Vec<u8>,
}

impl<'a> Unverified<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let header = serde_json::from_slice(&BASE64.decode(signed.split_once('.')?.0).ok()?).ok()?;
        Some(Self { header, signed, signature: BASE64.decode(signature).ok()? })
    }

    pub fn verify(&self, keys: &ProviderKeys) -> Option<IdToken<'_>> {
        let header = &self.header;
        let is_signed = keys.have_signed(&header.alg, header.kid.as_deref(), self.signed.as_bytes(), &self.signature);
        let (_, payload) = self.signed.split_once('.').filter(|_| is_signed)?;
        Some(IdToken { header, payload: BASE64.decode(payload).ok()? })
    }
}

impl IdToken<'_> {
    /// Checks the header, issuer, audience, time and nonce, and returns the subject.
    pub fn check(&self, expected: &Expected<'_>) -> Result<String, String> {
        let Header { typ, cty, crit, .. } = self.header;
        if let Some(typ) = typ.as_ref().filter(|typ| !TYPES.iter().any(|known| typ.eq_ignore_ascii_case(known))) {
            return Err(format!("its typ is {typ:?}"));
        }
        if cty.is_some() || crit.is_some() {
            return Err("its header has cty or crit, which we do not support".to_owned());
        }
        let Essentials { iss, sub, aud, exp, nonce, .. } = self
            .read::<Essentials>()
            .filter(|read| read.exp.abs().max(read.iat.abs()) < LARGEST_TIME)
            .ok_or("iss, sub, aud, exp, iat or nonce is missing or cannot be read")?;
        if iss != expected.issuer {
            return Err(format!("its issuer is {iss:?}, not {:?}", expected.issuer));
        }
        // Any other audience could present its copy to us. With none, `azp` has nothing to add.
        let audiences = aud.as_array().map_or(std::slice::from_ref(&aud), Vec::as_slice);
        if audiences.is_empty() || audiences.iter().any(|audience| audience != expected.client_id) {
            return Err(format!("its audience is {aud}, not {:?} alone", expected.client_id));
        }
        if exp <= expected.now {
            return Err(format!("it expired {:.0} seconds ago, or a clock is wrong", expected.now - exp));
        }
        if !bool::from(nonce.as_bytes().ct_eq(expected.nonce.as_bytes())) {
            return Err("its nonce is not the one that we sent".to_owned());
        }
        Ok(sub)
    }

    /// When the person last proved themselves to the provider, in seconds since 1970.
    pub fn auth_time(&self) -> Option<f64> {
        let time = claim!(self, auth_time);
        time.as_f64().or_else(|| time.as_str()?.parse().ok())
    }

    pub fn username(&self) -> Option<String> {
        line(&claim!(self, preferred_username))
    }

    pub fn name(&self) -> Option<String> {
        line(&claim!(self, name))
    }

    pub fn verified_email(&self) -> Option<String> {
        let verified = claim!(self, email_verified);
        line(&claim!(self, email)).filter(|_| verified == true || verified == "true")
    }

    fn read<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.payload).ok()
    }
}

fn line(claim: &Value) -> Option<String> {
    claim.as_str().filter(|text| text.len() <= LONGEST_CLAIM && !text.contains(char::is_control)).map(str::to_owned)
}
