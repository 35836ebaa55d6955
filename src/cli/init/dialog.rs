//! Questions and remarks. They go to standard error, which leaves standard output to the result.

use std::io::{self, ErrorKind, IsTerminal, Write, stderr, stdin};

use anyhow::{Error, Result, anyhow};
use chatauth_identity::passwords::Password;

use crate::cli::password;

/// The operator has given up, or can no longer be asked.
#[derive(Debug, thiserror::Error)]
#[error("cancelled")]
pub struct Cancelled;

pub fn is_interactive() -> bool {
    stdin().is_terminal()
}

/// Text from a server cannot steer the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', " ")
}

pub fn say(text: &str) {
    let _ = writeln!(stderr(), "{}", printable(text));
}

/// The answer, trimmed. `None` if it is empty, or if there is no terminal to ask at.
pub async fn ask(question: &str) -> Result<Option<String>> {
    if !is_interactive() {
        return Ok(None);
    }
    let _ = write!(stderr(), "{}: ", printable(question));
    let line = in_background(|| {
        let mut line = String::new();
        if stdin().read_line(&mut line)? == 0 { Err(Cancelled.into()) } else { Ok(line) }
    });
    Ok(Some(line.await?.trim().to_owned()).filter(|answer| !answer.is_empty()))
}

/// Only a yes is one.
pub async fn confirm(question: &str) -> Result<bool> {
    loop {
        match ask(&format!("{question} (yes/no) [no]")).await?.map(|answer| answer.to_lowercase()).as_deref() {
            Some("y" | "yes") => return Ok(true),
            None | Some("n" | "no") => return Ok(false),
            Some(_) => {}
        }
    }
}

/// Hidden at a terminal, and otherwise the first line of standard input.
pub async fn secret(prompt: &'static str) -> Result<Password> {
    in_background(move || password::read(prompt)).await.map_err(|error| {
        match error.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(ErrorKind::Interrupted | ErrorKind::UnexpectedEof) => Cancelled.into(),
            _ => error,
        }
    })
}

/// At a terminal, shows a mistake so that the caller can ask again. Otherwise it is the end.
pub fn recover(error: Error) -> Result<()> {
    if !is_interactive() || error.is::<Cancelled>() {
        return Err(error);
    }
    say(&format!("That did not work: {error:#}\n"));
    Ok(())
}

/// So that a signal is noticed during the wait. Not `spawn_blocking`: the runtime would wait for it before the exit.
async fn in_background<T: Send + 'static>(read: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || drop(sender.send(read())));
    receiver.await.map_err(|_| anyhow!(Cancelled))?
}
