//! Reading an ID token. `openidconnect` refuses a whole token for one profile claim in an odd type, so it is shown
//! only the claims that it must check, and the signature is checked here, over the bytes that the provider sent.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use openidconnect::core::{CoreIdToken, CoreIdTokenVerifier, CoreJsonWebKey, CoreJwsSigningAlgorithm};
use openidconnect::{JsonWebKey, JsonWebKeyId, JwsSigningAlgorithm, Nonce};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::with_causes;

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
    alg: CoreJwsSigningAlgorithm,
    kid: Option<JsonWebKeyId>,
}

#[derive(Serialize, Deserialize)]
struct Essentials {
    iss: Value,
    sub: Value,
    aud: Value,
    exp: Value,
    iat: Value,
    nonce: Option<Value>,
}

/// What a provider's signature is checked with.
pub(super) struct SigningKeys {
    pub algorithms: Vec<CoreJwsSigningAlgorithm>,
    pub published: Vec<CoreJsonWebKey>,
    pub client_secret: Option<CoreJsonWebKey>,
}

/// A token whose signature has not been checked.
pub(super) struct Unverified<'a> {
    header: Header,
    signed: &'a str,
    signature: Vec<u8>,
}

/// A token that its provider has signed.
pub(super) struct IdToken<'a> {
    header: &'a str,
    payload: Vec<u8>,
}

impl<'a> Unverified<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let header = serde_json::from_slice(&BASE64.decode(signed.split_once('.')?.0).ok()?).ok()?;
        Some(Self { header, signed, signature: BASE64.decode(signature).ok()? })
    }

    pub fn verify(&self, keys: &SigningKeys) -> Option<IdToken<'a>> {
        let Header { alg, kid } = &self.header;
        let signs = |key: &CoreJsonWebKey| key.verify_signature(alg, self.signed.as_bytes(), &self.signature).is_ok();
        let is_signed = keys.algorithms.contains(alg)
            && if alg.uses_shared_secret() {
                keys.client_secret.as_ref().is_some_and(signs)
            } else {
                keys.published.iter().filter(|key| kid.is_none() || key.key_id() == kid.as_ref()).any(signs)
            };
        let (header, payload) = self.signed.split_once('.').filter(|_| is_signed)?;
        Some(IdToken { header, payload: BASE64.decode(payload).ok()? })
    }
}

impl IdToken<'_> {
    /// Checks the header, issuer, audience, time and nonce, and returns the subject.
    pub fn check(&self, verifier: CoreIdTokenVerifier<'_>, nonce: &Nonce) -> Result<String, String> {
        let reduced = || {
            let essentials = serde_json::to_vec(&self.read::<Essentials>()?).ok()?;
            format!("{}.{}.", self.header, BASE64.encode(essentials)).parse::<CoreIdToken>().ok()
        };
        let reduced = reduced().ok_or("iss, sub, aud, exp, iat or nonce is missing or cannot be read")?;
        let claims = reduced.into_claims(&verifier.insecure_disable_signature_check(), nonce);
        claims.map(|claims| claims.subject().to_string()).map_err(|error| with_causes(&error))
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
