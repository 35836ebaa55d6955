//! A JWT's header and claims on two lines, where `KEY` stands for a consumer's key. Only one that is signed with that
//! consumer's secret, and says HS256, may pass.

#![no_main]
#![expect(clippy::unwrap_used, reason = "a panic is how a fuzzer reports")]

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chatauth_fuzz::{Core, SOURCE};
use chatauth_identity::CallerProof;
use chatauth_identity::model::Consumer;
use ring::hmac;
use secrecy::ExposeSecret;
use serde_json::Value;

thread_local! {
    static SITE: (Core, Consumer) = {
        let (core, name) = (Core::start(), "chat".to_owned().try_into().unwrap());
        let consumer = core.runtime.block_on(core.identity.consumers.create_consumer(SOURCE, &name, None)).unwrap();
        (core, consumer)
    };
}

fn check((core, consumer): &(Core, Consumer), input: &str) {
    let passes = |jwt: &str| core.runtime.block_on(core.identity.consumers.check_caller(CallerProof::Jwt(jwt))).is_ok();
    assert!(!passes(input));
    let Some((header, claims)) = input.split_once('\n') else { return };
    let body = [header, &claims.replace("KEY", &consumer.key)].map(|part| URL_SAFE_NO_PAD.encode(part)).join(".");
    let signed = |secret: &str| {
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()), body.as_bytes());
        format!("{body}.{}", URL_SAFE_NO_PAD.encode(signature))
    };
    assert!(!passes(&format!("{body}.")) && !passes(&signed("")) && !passes(&signed(&consumer.key)));
    if passes(&signed(core.identity.consumers.consumer_secret(consumer).unwrap().expose_secret())) {
        assert_eq!(serde_json::from_str::<Value>(header).unwrap()["alg"], "HS256");
    }
}

libfuzzer_sys::fuzz_target!(|input: &str| SITE.with(|site| check(site, input)));
