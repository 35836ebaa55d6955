//! The `chatauth` program: command line, configuration and wiring. It is a library so that the fuzzers can link it.

mod cli;
mod config;
mod console;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod listen;
mod logging;
mod progress;
mod reload;
mod serve;
mod site;
mod socket;
mod text;
mod tls;
mod transfer;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;
use rustix::fs::Mode;

/// Runs the command that the process was given.
pub fn run() -> ExitCode {
    // sled and the socket take their modes from the umask.
    rustix::process::umask(Mode::RWXG | Mode::RWXO);
    let arguments = cli::Arguments::parse();
    let command = async {
        let outcome = Box::pin(arguments.run()).await;
        console::save_audit_events().await;
        outcome
    };
    match actix_web::rt::System::new().block_on(command) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of our output, such as `head`, has seen enough.
        Err(error) if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            // In one write, so that the terminal's echo of a Ctrl-C cannot land inside it.
            let _ = io::stderr().write_all(format!("error: {error:#}\n").as_bytes());
            ExitCode::FAILURE
        }
    }
}
