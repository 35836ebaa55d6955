//! reCAPTCHA and a Matrix identity server, as `peers.py` plays them.

use std::net::Ipv4Addr;

use tokio::process::Child;

use super::http::Http;
use super::python;

pub struct Peers {
    _process: Child,
    pub http: Http,
    pub url: String,
}

impl Peers {
    pub async fn start() -> Self {
        let (process, port) = python::serve(include_str!("peers.py"), &[], "/".as_ref()).await;
        let http = Http::new((Ipv4Addr::LOCALHOST, port).into());
        Self { _process: process, http, url: format!("http://127.0.0.1:{port}") }
    }
}
