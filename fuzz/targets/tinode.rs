//! A request from Tinode. It is read or called malformed, and no lifetime exceeds what Go can hold.

#![no_main]

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_endpoints::tinode::wire::Request;
use serde_json::json;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // Mutations seldom get through JSON and base64, so the input also stands for single fields.
    let as_secret = json!({ "secret": STANDARD.encode(input) }).to_string();
    let as_lifetime = json!({ "rec": { "lifetime": String::from_utf8_lossy(input) } }).to_string();
    for body in [input, as_secret.as_bytes(), as_lifetime.as_bytes()] {
        match Request::parse(body) {
            Ok(request) => assert!(i64::try_from(request.lifetime.unwrap_or_default().as_nanos()).is_ok()),
            Err(failure) => assert_eq!(failure.as_str(), "malformed"),
        }
    }
});
