//! HTTP to one listener, with no knowledge of any protocol.

use std::net::SocketAddr;

use reqwest::redirect::Policy;
use reqwest::{Client, Method, RequestBuilder};
use serde_json::Value;

use super::PATIENCE;

#[derive(Clone)]
pub struct Http {
    client: Client,
    address: SocketAddr,
    authorization: Option<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub body: String,
}

impl Http {
    pub fn new(address: SocketAddr) -> Self {
        let client = Client::builder()
            .tls_backend_preconfigured(chatauth_identity::tls::trust_nobody().unwrap())
            .no_proxy()
            .redirect(Policy::none())
            .timeout(PATIENCE)
            .build()
            .unwrap();
        Self { client, address, authorization: None }
    }

    /// Sends this `Authorization` header with every request.
    pub fn authorized(&self, authorization: &str) -> Self {
        Self { authorization: Some(authorization.to_owned()), ..self.clone() }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        assert!(path.starts_with('/'), "{path:?} is not a path");
        let request = self.client.request(method, format!("http://{}{path}", self.address));
        match &self.authorization {
            Some(authorization) => request.header("Authorization", authorization),
            None => request,
        }
    }

    pub async fn post(&self, path: &str, body: &Value) -> Response {
        Response::to(self.request(Method::POST, path).json(body)).await.unwrap()
    }

    /// The value of one series in `/metrics`, written as it is there.
    pub async fn metric(&self, series: &str) -> u64 {
        let metrics = self.get("/metrics").await.body;
        let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in {metrics}")).parse().unwrap()
    }

    pub async fn get(&self, path: &str) -> Response {
        Response::to(self.request(Method::GET, path)).await.unwrap()
    }
}

impl Response {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    pub async fn to(request: RequestBuilder) -> reqwest::Result<Self> {
        Self::read(request.send().await?).await
    }

    pub async fn read(response: reqwest::Response) -> reqwest::Result<Self> {
        Ok(Self { status: response.status().as_u16(), body: response.text().await? })
    }
}
