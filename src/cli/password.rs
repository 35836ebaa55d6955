//! Passwords come from a hidden prompt or from standard input. An argument would show in `ps`.

use std::io::{BufRead, IsTerminal, Read, stdin};

use anyhow::{Context, Result, ensure};
use chatauth_identity::passwords::Password;
use encoding_rs::Encoding;

const LONGEST_LINE: u64 = 16 * 1024;

/// A password that is being set: at a terminal it is asked for twice.
pub fn read_new() -> Result<Password> {
    let password = read("New password: ")?;
    if stdin().is_terminal() {
        ensure!(read("Again: ")?.expose() == password.expose(), "the two passwords differ; nothing was changed");
    }
    Ok(password)
}

pub fn read(prompt: &str) -> Result<Password> {
    if stdin().is_terminal() {
        return Ok(Password::new(&rpassword::prompt_password(prompt).context("cannot read from the terminal")?));
    }
    let mut line = Vec::new();
    let mut input = stdin().lock().take(LONGEST_LINE);
    input.read_until(b'\n', &mut line)?;
    // In UTF-16 that byte may be half of any character.
    if Encoding::for_bom(&line).is_some_and(|(encoding, _)| !encoding.is_ascii_compatible()) {
        input.read_to_end(&mut line)?;
    }
    let text = crate::text::decode(&line).context("standard input")?;
    let password = text.lines().next().unwrap_or_default();
    ensure!(!password.is_empty(), "no password on standard input; pipe one in, or run this in a terminal");
    Ok(Password::new(password))
}
