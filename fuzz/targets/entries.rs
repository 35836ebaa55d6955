//! A directory's entries, in BER. What is read from one can be stored, shown and searched for again.

#![no_main]

libfuzzer_sys::fuzz_target!(|ber: &[u8]| {
    chatauth_identity::directory::fuzzing::read_entry(ber);
});
