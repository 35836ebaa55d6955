//! ejabberd's frames. The fields of a request hold all of its frame after the command.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for (frame, fields) in chatauth::fuzzing::extauth(input) {
        let rest = frame.splitn(2, |byte| *byte == b':').nth(1);
        assert!(fields.is_none_or(|fields| rest == Some(fields.join(":").as_bytes())));
    }
});
