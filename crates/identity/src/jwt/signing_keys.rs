//! The keys with which we sign JSON Web Tokens for others to check. They are RSA, which every OpenID client takes.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::rand::SystemRandom;
use ring::signature::{self, KeyPair, RsaKeyPair, RsaPublicKeyComponents, UnparsedPublicKey};
use rsa::pkcs1::EncodeRsaPrivateKey;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::Jwt;
use crate::audit::{Event, Source};
use crate::keys::Digest;
use crate::storage::db::Db;
use crate::storage::records::{Record, Records};
use crate::time::Timestamp;
use crate::{AccountError, Unavailable};

const BITS: usize = 2048;

/// Each key has a record of its own, so that neither racing replicas nor an import can lose one.
#[derive(Serialize, Deserialize)]
struct SigningKey {
    /// PKCS #1, in base64.
    private: String,
    created_at: Timestamp,
}

impl Record for SigningKey {
    const KIND: &str = "provider.key";
    const SEALED: bool = true;
}

pub struct SigningKeys {
    db: Db,
    records: Arc<Records>,
    making: Mutex<()>,
}

impl SigningKeys {
    pub(crate) fn new(db: &Db, records: &Arc<Records>) -> Self {
        Self { db: db.clone(), records: records.clone(), making: Mutex::new(()) }
    }

    /// The public keys, as a JWK set.
    pub async fn published(&self) -> Result<Value, Unavailable> {
        let jwk = |(id, key): &(String, SigningKey)| -> Result<Value, Unavailable> {
            let RsaPublicKeyComponents::<Vec<u8>> { n, e } = parse(&key.private)?.public().into();
            let (n, e) = (URL_SAFE_NO_PAD.encode(n), URL_SAFE_NO_PAD.encode(e));
            Ok(json!({"kty": "RSA", "use": "sig", "alg": "RS256", "kid": id, "n": n, "e": e}))
        };
        Ok(json!({"keys": self.at_least_one().await?.iter().map(jwk).collect::<Result<Value, _>>()?}))
    }

    /// A JWT whose `typ` is `kind`, signed with the newest key.
    pub async fn sign(&self, kind: &str, claims: &Value) -> Result<String, Unavailable> {
        let keys = self.at_least_one().await?;
        let (id, key) = keys.first().ok_or_else(damaged)?;
        let pair = parse(&key.private)?;
        let header = json!({"alg": "RS256", "typ": kind, "kid": id});
        let signed = [&header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string().as_bytes())).join(".");
        let mut signature = vec![0; pair.public().modulus_len()];
        pair.sign(&signature::RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature)
            .map_err(|_| damaged())?;
        Ok(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature)))
    }

    /// The claims of a JWT of this `kind` that one of our keys signed. They may have expired.
    pub async fn verify(&self, kind: &str, jwt: &str) -> Result<Option<Value>, Unavailable> {
        let Some(jwt) = Jwt::parse(jwt).filter(|jwt| jwt.header.typ == Some(kind.into())) else { return Ok(None) };
        let keys = self.stored().await?;
        let is_named = |(id, _): &&(String, SigningKey)| jwt.header.kid == Some(id.as_str().into());
        let Some((_, key)) = keys.iter().find(is_named) else { return Ok(None) };
        let pair = parse(&key.private)?;
        let key = UnparsedPublicKey::new(&signature::RSA_PKCS1_2048_8192_SHA256, pair.public_key());
        Ok(key.verify(jwt.signed, &jwt.signature).ok().and_then(|()| jwt.claims()))
    }

    /// Makes a key that signs from now on, and returns its id. The key that signed until now stays published, and
    /// all older ones go.
    pub async fn rotate(&self, source: &Source) -> Result<String, AccountError> {
        let event = Event::begin(source, "provider.rotate_key", "");
        let _turn = self.making.lock().await;
        event.finish(self.add().await.map_err(AccountError::from))
    }

    async fn at_least_one(&self) -> Result<Vec<(String, SigningKey)>, Unavailable> {
        let keys = self.stored().await?;
        if !keys.is_empty() {
            return Ok(keys);
        }
        let _turn = self.making.lock().await;
        if self.stored().await?.is_empty() {
            self.add().await?;
        }
        self.stored().await
    }

    async fn add(&self) -> Result<String, Unavailable> {
        let private = tokio::task::spawn_blocking(generate).await.map_err(Unavailable::new)??;
        let (id, older) =
            (URL_SAFE_NO_PAD.encode(&Digest::of(parse(&private)?.public_key().as_ref()).0[..12]), self.stored().await?);
        // Another replica's clock may be ahead of ours.
        let earliest = older.first().map_or(0, |(_, newest)| newest.created_at.millis() + 1);
        let key = SigningKey { private, created_at: self.db.now().max(Timestamp::from_millis(earliest)) };
        let removals = older.iter().skip(1).map(|(id, _)| self.records.delete::<SigningKey>(id));
        self.records.commit(removals.chain([self.records.put(&id, &key)]).collect::<Result<_, _>>()?).await?;
        Ok(id)
    }

    /// The newest first.
    async fn stored(&self) -> Result<Vec<(String, SigningKey)>, Unavailable> {
        let mut keys = Vec::new();
        self.records.each("", |id, key: SigningKey| keys.push((id, key))).await?;
        keys.sort_by_key(|(_, key)| std::cmp::Reverse(key.created_at));
        Ok(keys)
    }
}

/// ring cannot make an RSA key. The `rsa` crate's timing leak needs many operations that an attacker can watch, and
/// this is one that nobody can.
fn generate() -> Result<String, Unavailable> {
    let key = rsa::RsaPrivateKey::new(&mut rsa::rand_core::OsRng, BITS).map_err(Unavailable::new)?;
    Ok(URL_SAFE_NO_PAD.encode(key.to_pkcs1_der().map_err(Unavailable::new)?.as_bytes()))
}

fn parse(private: &str) -> Result<RsaKeyPair, Unavailable> {
    RsaKeyPair::from_der(&URL_SAFE_NO_PAD.decode(private.as_bytes()).map_err(|_| damaged())?).map_err(|_| damaged())
}

fn damaged() -> Unavailable {
    Unavailable::new("a signing key is damaged; run `chatauth provider rotate-key` twice")
}
