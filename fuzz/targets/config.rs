//! A config file, then `NAME=value` variables, each after the byte 0x1E. Bad settings are an error, never a panic.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut parts = input.split(|byte| *byte == 0x1E);
    let file = parts.next().unwrap_or_default();
    let variables = parts.filter_map(|part| str::from_utf8(part).ok()?.split_once('='));
    let variables = variables.map(|(name, value)| (format!("CHATAUTH_{name}"), value.to_owned()));
    if let Ok(settings) = chatauth::fuzzing::config(file, variables.collect()) {
        assert!(settings.local_accounts || !settings.directories.is_empty(), "nobody could log in");
    }
});
