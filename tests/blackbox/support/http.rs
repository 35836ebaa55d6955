//! HTTP to one listener, with no knowledge of any protocol.

use std::net::SocketAddr;

use reqwest::redirect::Policy;
use reqwest::{Client, Method, RequestBuilder};

use super::PATIENCE;

#[derive(Clone)]
pub struct Http {
    client: Client,
    address: SocketAddr,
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
        Self { client, address }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        assert!(path.starts_with('/'), "{path:?} is not a path");
        self.client.request(method, format!("http://{}{path}", self.address))
    }

    pub async fn get(&self, path: &str) -> Response {
        Response::to(self.request(Method::GET, path)).await.unwrap()
    }
}

impl Response {
    pub async fn to(request: RequestBuilder) -> reqwest::Result<Self> {
        Self::read(request.send().await?).await
    }

    pub async fn read(response: reqwest::Response) -> reqwest::Result<Self> {
        Ok(Self { status: response.status().as_u16(), body: response.text().await? })
    }
}
