//! Forms of data that more than one protocol uses.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use chatauth_identity::model::{Address, Medium};
use serde_json::{Value, json};

/// The first value in the query that has one of these names.
pub fn query(request: &HttpRequest, names: &[&str]) -> Option<String> {
    let mut pairs = url::form_urlencoded::parse(request.query_string().as_bytes());
    pairs.find(|(key, _)| names.contains(&key.as_ref())).map(|(_, value)| value.into_owned())
}

/// An IP address as a proxy reports it, with or without a port.
pub fn ip_address(text: &str) -> Option<IpAddr> {
    let address = text.parse::<SocketAddr>().map(|socket| socket.ip()).or_else(|_| text.parse());
    address.ok().map(|address: IpAddr| address.to_canonical())
}

/// An address as one of Matrix's third-party identifiers.
pub fn three_pid(address: &Address) -> Value {
    match address.medium() {
        Medium::Email => json!({ "medium": "email", "address": address.value() }),
        Medium::Phone => json!({ "medium": "msisdn", "address": address.value().trim_start_matches('+') }),
    }
}
