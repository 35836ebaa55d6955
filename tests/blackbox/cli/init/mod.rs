//! `chatauth init`, against real directories.

mod files;
mod servers;
mod terminal;
mod trust;

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::ldap::{run, secret};
use crate::support::site::{Output, Site};
use crate::support::slapd::{SERVICE, SERVICE_PASSWORD};
use crate::support::tinode::outcome;
use crate::support::{PATIENCE, assert_contains};

/// An empty folder. The written config keeps its usual ports, and the service takes free ones.
fn site() -> Site {
    Site::empty().with_env("CHATAUTH_LISTEN", "127.0.0.1:0").with_env("CHATAUTH_CONSOLE__LISTEN", "127.0.0.1:0")
}

/// Without a terminal, as the fixtures' service account.
async fn init(site: &Site, url: &str, more: &[&str]) -> Output {
    let args = [&["init", "--url", url, "--bind-dn", SERVICE], more].concat();
    site.run_with_stdin(&args, format!("{SERVICE_PASSWORD}\n")).await
}

/// At a pseudo-terminal, where each prompt gets its keys. Returns the exit code, and all that the terminal showed.
pub async fn at_terminal(site: &Site, args: &[&str], dialog: &[(&str, &str)]) -> (i32, String) {
    let dialog = json!(dialog).to_string();
    let mut command = site.command_under(&["python3", "-c", include_str!("terminal.py"), &dialog], args);
    let shown = tempfile::NamedTempFile::new().unwrap();
    command.stdin(Stdio::null()).stdout(shown.reopen().unwrap()).stderr(Stdio::piped());
    let ended = tokio::time::timeout(PATIENCE, command.spawn().unwrap().wait_with_output()).await;
    let shown = fs::read_to_string(shown.path()).unwrap().replace('\r', "");
    let output = ended.unwrap_or_else(|_| panic!("the dialog hung at:\n{shown}")).unwrap();
    assert!(output.stderr.is_empty(), "{}\n{shown}", String::from_utf8_lossy(&output.stderr));
    (output.status.code().unwrap(), shown)
}

fn config(site: &Site) -> Value {
    serde_json::from_str(&fs::read_to_string(site.path("config.json")).unwrap()).unwrap()
}

fn directory(site: &Site) -> Value {
    config(site)["directories"][0].take()
}

/// What the site's folder holds, hidden files too.
pub fn files(site: &Site) -> Vec<String> {
    let entries = fs::read_dir(site.path("")).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// Starts the service, and tries these users' logins.
async fn outcomes(site: &Site, logins: &[&str]) -> Vec<String> {
    let (server, mut outcomes) = (site.start().await, Vec::new());
    for login in logins {
        outcomes.push(outcome(&server.tinode().auth(&secret(login)).await).to_owned());
    }
    outcomes
}

/// The message of a run that must have failed and left nothing.
#[track_caller]
fn refusal(site: &Site, output: Output) -> String {
    let message = output.failure();
    assert!(files(site).is_empty(), "{message} left {:?}", files(site));
    message
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert_contains(text, part);
    }
}

/// By OpenSSL.
fn fingerprint(certificate: &Path) -> String {
    let line =
        run(Command::new("openssl").args(["x509", "-noout", "-fingerprint", "-sha256", "-in"]).arg(certificate), "");
    line.trim().split_once('=').unwrap().1.to_owned()
}
