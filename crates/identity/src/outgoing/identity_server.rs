//! A Matrix identity server that the operator trusts to verify addresses.

use reqwest::{Method, RequestBuilder};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{SafeUrl, plain_http_client, read_limited};
use crate::Unavailable;
use crate::model::{Address, Medium, UserId};
use crate::time::Timestamp;

/// How a client names a verification that it began, here or at an identity server.
#[derive(Clone, Serialize, Deserialize)]
pub struct Verification {
    pub session: String,
    pub client_secret: String,
    pub server: Option<String>,
    /// The client's token at that server. Without one, the server's first API is used.
    pub server_token: Option<String>,
}

pub struct IdentityServer {
    http: reqwest::Client,
    pub name: String,
    base: SafeUrl,
}

#[derive(Deserialize)]
struct Finding {
    medium: String,
    address: String,
    validated_at: u64,
}

impl IdentityServer {
    pub fn new(name: &str, base: &SafeUrl) -> Result<Self, String> {
        Ok(Self { http: plain_http_client(None)?, name: name.to_owned(), base: base.clone() })
    }

    /// The address and when it was verified. `None` if the server has verified none.
    pub async fn verified(&self, verification: &Verification) -> Result<Option<(Address, Timestamp)>, Unavailable> {
        let query = [("sid", &verification.session), ("client_secret", &verification.client_secret)];
        let answer = self.ask(self.request(Method::GET, "getValidated3pid", verification).query(&query)).await?;
        Ok(answer.and_then(|body| {
            let Finding { medium, address, validated_at } = serde_json::from_slice(&body).ok()?;
            let address = match medium.as_str() {
                "email" => Address::parse(Medium::Email, &address),
                "msisdn" => Address::parse(Medium::Phone, &format!("+{address}")),
                _ => None,
            };
            Some((address?, Timestamp::from_millis(validated_at)))
        }))
    }

    /// Publishes that the verified address is this user's. False if the server refuses.
    pub async fn bind(&self, verification: &Verification, user: &UserId) -> Result<bool, Unavailable> {
        let body = json!({ "sid": verification.session, "client_secret": verification.client_secret, "mxid": user.to_string() });
        Ok(self.ask(self.request(Method::POST, "bind", verification).json(&body)).await?.is_some())
    }

    fn request(&self, method: Method, name: &str, verification: &Verification) -> RequestBuilder {
        let base = self.base.url().as_str().trim_end_matches('/');
        match &verification.server_token {
            Some(token) => {
                self.http.request(method, format!("{base}/_matrix/identity/v2/3pid/{name}")).bearer_auth(token)
            }
            None => self.http.request(method, format!("{base}/_matrix/identity/api/v1/3pid/{name}")),
        }
    }

    async fn ask(&self, request: RequestBuilder) -> Result<Option<Vec<u8>>, Unavailable> {
        let ask = async {
            match request.send().await {
                // The client's token cannot stand in a header.
                Err(error) if error.is_builder() => Ok(None),
                Ok(answer) if answer.status().is_client_error() => Ok(None),
                answer => read_limited(answer?.error_for_status()?, 1 << 16).await.map(Some),
            }
        };
        ask.await.map_err(|cause| Unavailable::new(format_args!("identity server {}: {cause}", self.name)))
    }
}
