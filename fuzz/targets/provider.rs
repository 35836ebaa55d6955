//! An OpenID request: Basic credentials, a line break, and a query or form. An answer goes only to a registered URI, a
//! client without a secret gets no code without a challenge, and nobody passes for a client without its secret.

#![no_main]
#![expect(clippy::unwrap_used, reason = "a panic is how a fuzzer reports")]

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chatauth_console::{ProviderSettings, check_any_request};
use percent_encoding::percent_decode;
use serde_json::json;

static SETTINGS: LazyLock<ProviderSettings> = LazyLock::new(|| {
    let chat = json!({"id": "chat", "secret": "sesame", "redirect_uris": ["https://chat.example.org/back"]});
    let app = json!({"id": "app", "redirect_uris": ["org.example.app:/back?x=1"]});
    serde_json::from_value(json!({"clients": [chat, app]})).unwrap()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (basic, form) = input.split_at(input.iter().position(|byte| *byte == b'\n').unwrap_or(0));
    let basic = (!basic.is_empty()).then(|| STANDARD.encode(basic));
    let (location, client) = check_any_request(&SETTINGS, basic.as_deref(), form.trim_ascii_start());
    if let Some(location) = location {
        let for_app = location.starts_with("org.example.app:/back?x=1&");
        assert!(for_app || location.starts_with("https://chat.example.org/back?"));
        assert!(location.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'#'));
        assert!(!(for_app && location.contains("&code=unchallenged&")));
    }
    if client.as_deref() == Some("chat") {
        assert!(percent_decode(input).decode_utf8_lossy().contains("sesame"));
    }
});
