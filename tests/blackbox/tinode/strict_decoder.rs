//! The other tests lean on the decoder, so it must be seen to refuse.

use serde_json::{Value, json};

use crate::support::decoder::decode;
use crate::support::http::Response;

const UID: &str = "LELEQHDWbgY";

fn decode_json(endpoint: &str, reply: &Value) -> Result<Value, String> {
    decode(endpoint, &Response { status: 200, body: reply.to_string() })
}

fn linked() -> Value {
    json!({"rec": {"uid": UID, "authlvl": "auth", "state": "undef"}})
}

fn unlinked() -> Value {
    json!({"rec": {"authlvl": "auth", "state": "ok"}, "newacc": {"auth": "JRWPAS", "anon": "N"}})
}

fn challenge() -> Value {
    json!({"rec": {"uid": "AQAAAAAAAAA", "authlvl": "auth", "state": "ok"}, "byteval": "YQ=="})
}

#[test]
fn it_refuses_a_failing_status_and_an_empty_body() {
    for (status, body) in [(400, r#"{"err":"failed"}"#), (200, ""), (200, "null")] {
        let response = Response { status, body: body.to_owned() };
        assert!(decode("del", &response).is_err(), "{response:?}");
    }
}

#[test]
fn it_refuses_replies_that_crash_or_mislead_tinode() {
    let ts = "2018-12-04T15:17:02.627Z";
    for (endpoint, reply, why) in [
        ("add", json!({}), "no rec"),
        ("add", json!({"rec": {"authlvl": "auth"}}), "no uid"),
        ("add", json!({"rec": {"uid": UID}}), "authlvl"),
        ("auth", json!({"err": "wrong password"}), "unknown error"),
        ("checkunique", json!({"boolval": false}), "boolval"),
        ("gen", json!({"byteval": "YQ", "ts": ts}), "base64"),
        ("gen", json!({"byteval": "Pz8_", "ts": ts}), "base64"),
        ("gen", json!({"byteval": "YTpi", "ts": ts}), "token"),
        ("gen", json!({"byteval": "YQ==", "ts": "2018-12-04 15:17"}), "RFC 3339"),
        ("rtagns", json!({"strarr": ["basic:"]}), "colon"),
    ] {
        let refusal = decode_json(endpoint, &reply).unwrap_err();
        assert!(refusal.contains(why), "{reply}: {refusal}");
    }
}

#[test]
fn it_refuses_a_good_login_reply_with_one_field_spoilt() {
    for (mut reply, path, value) in [
        (linked(), "rec.state", json!("ok")),
        (linked(), "rec.state", json!("susp")),
        (linked(), "rec.state", json!("suspended")),
        (linked(), "rec.uid", json!("")),
        (linked(), "rec.lifetime", json!(5000)),
        (linked(), "rec.lifetime", json!("1h 30m")),
        (linked(), "rec.features", json!("X")),
        (linked(), "byteval", json!("")),
        (unlinked(), "rec.uid", json!(null)),
        (unlinked(), "rec.state", json!("undef")),
        (unlinked(), "rec.tags", json!(["a1", "a1"])),
        (unlinked(), "rec.tags", json!(["Music"])),
        (unlinked(), "rec.tags", json!(["two words"])),
        (unlinked(), "rec.tags", json!(["x".repeat(97)])),
        (unlinked(), "newacc", json!({"anon": "N"})),
        (challenge(), "rec.uid", json!(UID)),
        (challenge(), "newacc", unlinked()["newacc"].clone()),
    ] {
        assert_eq!(decode_json("auth", &reply).as_ref(), Ok(&reply));
        *path.split('.').fold(&mut reply, |parent, key| &mut parent[key]) = value;
        assert!(decode_json("auth", &reply).is_err(), "{reply}");
    }
}
