//! Python programs, run in the environment that `scripts/test` makes from `tests/requirements.txt`.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::PATIENCE;

pub fn python() -> Command {
    let usual = || Path::new(env!("CARGO_MANIFEST_DIR")).join("target/venv");
    let venv = std::env::var_os("TEST_VENV").map_or_else(usual, PathBuf::from);
    let mut command = Command::new(venv.join("bin/python"));
    // Without bytecode, each of a hundred starts would compile its modules again.
    command.env_remove("PYTHONDONTWRITEBYTECODE").env("PYTHONPYCACHEPREFIX", venv.join("bytecode"));
    command.kill_on_drop(true);
    command
}

/// Starts a script that prints its loopback port once it listens.
pub async fn serve(script: &str, args: &[&str], folder: &Path) -> (Child, u16) {
    let mut command = python();
    command.args(["-uc", script]).args(args).current_dir(folder).stdin(Stdio::null()).stdout(Stdio::piped());
    let mut child = command.spawn().unwrap_or_else(|error| panic!("run this through scripts/test: {error}"));
    let mut port = String::new();
    let mut output = BufReader::new(child.stdout.as_mut().unwrap());
    tokio::time::timeout(PATIENCE, output.read_line(&mut port)).await.unwrap().unwrap();
    (child, port.trim().parse().unwrap_or_else(|_| panic!("the Python server did not start")))
}
