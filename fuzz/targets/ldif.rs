//! A directory's entries as LDIF. Wherever its lines are folded, it reads the same.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| chatauth::fuzzing::ldif(input));
