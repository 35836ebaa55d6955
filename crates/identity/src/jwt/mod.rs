//! The JSON Web Tokens with which consumers prove themselves: HS256 and nothing else.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::hmac;
use serde_json::Value;

use crate::time::Timestamp;

/// A token whose signature has not been checked.
pub struct Jwt<'a> {
    signed: &'a str,
    signature: Vec<u8>,
    claims: Value,
}

impl<'a> Jwt<'a> {
    pub fn parse(text: &'a str) -> Result<Self, &'static str> {
        let json = |part: &str| serde_json::from_slice::<Value>(&URL_SAFE_NO_PAD.decode(part).ok()?).ok();
        let parts = || {
            let (signed, signature) = text.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            Some((
                json(header)?,
                Self { signed, signature: URL_SAFE_NO_PAD.decode(signature).ok()?, claims: json(claims)? },
            ))
        };
        let (header, jwt) = parts().ok_or("the bearer token is not a JWT")?;
        // `crit` names extensions that a reader must understand, and we understand none.
        if header["alg"] == "HS256" && header["crit"].is_null() { Ok(jwt) } else { Err("the JWT is not plain HS256") }
    }

    pub fn issuer(&self) -> Result<&str, &'static str> {
        self.claims["iss"].as_str().ok_or("the JWT has no iss")
    }

    pub fn verify(&self, secret: &[u8], now: Timestamp) -> Result<(), &'static str> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
        hmac::verify(&key, self.signed.as_bytes(), &self.signature).map_err(|_| "the JWT's signature is wrong")?;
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
