//! The body of a call to the Tinode plugin: as it is, framed as gRPC does, and as what follows an ended token.

#![no_main]
#![expect(clippy::unwrap_used, reason = "a panic is how a fuzzer reports")]

use std::sync::Arc;

use chatauth_endpoints::tinode::plugin::answer_body;
use chatauth_endpoints::{Settings, Shared};
use chatauth_fuzz::{Core, SOURCE};
use chatauth_identity::NewAccount;
use chatauth_identity::model::{AccountKey, Login, Uid};
use chatauth_identity::passwords::Password;

const UID: [u8; 8] = *b"tttttttt";
/// The start of an answer whose status is `RESPOND`.
const REFUSAL: [u8; 2] = [8, 2];

fn start() -> (Shared, Core) {
    let (core, uid) = (Core::start(), Uid::from_bytes(UID).unwrap());
    let new =
        NewAccount { uid: Some(uid), ..NewAccount::new(Login::parse("alice").unwrap(), Password::new("alice123")) };
    core.runtime.block_on(core.identity.accounts.create(SOURCE, new)).unwrap();
    core.runtime.block_on(core.identity.accounts.sign_out(SOURCE, &AccountKey::Uid(uid))).unwrap();
    (Shared::new(Arc::clone(&core.identity), Settings::default()), core)
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&[0], &u32::try_from(message.len()).unwrap().to_be_bytes()[..], message].concat()
}

/// `content` is shorter than 128 bytes.
fn field(number: u8, content: &[u8]) -> Vec<u8> {
    [&[number << 3 | 2, u8::try_from(content.len()).unwrap()], content].concat()
}

thread_local! {
    static SITE: (Shared, Core) = start();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    SITE.with(|(shared, core)| {
        let answer = |body: &[u8]| core.runtime.block_on(answer_body(shared, body));
        answer(input);
        answer(&framed(input));

        let (scheme, rest) = input[..input.len().min(48)].split_at(input.len().min(6));
        let token = [&UID[..], &[0; 42], rest].concat();
        let login = field(1, &field(3, &[field(2, scheme), field(3, &token)].concat()));
        assert!(scheme == b"basic" || answer(&framed(&login)).unwrap()[5..].starts_with(&REFUSAL));
    });
});
