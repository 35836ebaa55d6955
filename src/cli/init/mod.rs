//! `chatauth init`: writes a config file that has passed `doctor`, or else nothing.

mod config_text;
mod dialog;
mod directory;
mod draft;
mod groups;
mod old_users;
mod options;
mod server;
mod tinode;
mod trust;

use std::io::stdin;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use chatauth_identity::store::embedded;
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};

use super::doctor;
use super::output::Output;
use crate::config::{Config, PACKAGED_FILE};
use config_text::ConfigText;
use dialog::{Cancelled, is_interactive, printable, say};
use draft::Draft;
pub use options::Options;

const PACKAGED_STORE: &str = "/var/lib/chatauth";

pub async fn run(named: Option<&Path>, options: &Options, output: Output) -> Result<()> {
    let (mut interrupt, mut terminate, mut hangup) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, signal(SignalKind::hangup())?);
    let (mut quit, terminal) = (signal(SignalKind::quit())?, tcgetattr(stdin()));
    // A signal drops the work, and with it the draft. Nothing is awaited once the first real file is written.
    let outcome = tokio::select! {
        biased;
        _ = interrupt.recv() => Err(Cancelled.into()),
        _ = terminate.recv() => Err(Cancelled.into()),
        _ = hangup.recv() => Err(Cancelled.into()),
        _ = quit.recv() => Err(Cancelled.into()),
        outcome = Box::pin(write_config(named, options, output)) => outcome,
    };
    outcome.map_err(|error| {
        if !error.is::<Cancelled>() {
            return anyhow!("{}\nNothing was written.", printable(&format!("{error:#}")));
        }
        // A password prompt that was cut off has left the echo off.
        if let Ok(settings) = &terminal {
            let _ = tcsetattr(stdin(), OptionalActions::Now, settings);
        }
        say("");
        anyhow!("cancelled; nothing was written")
    })
}

async fn write_config(named: Option<&Path>, options: &Options, output: Output) -> Result<()> {
    let mut draft = Draft::new(named.unwrap_or(Config::default_file()))?;
    let packaged = Some(Path::new(PACKAGED_FILE)).filter(|file| *file == Config::default_file());
    let is_packaged = packaged.is_some_and(|file| file.parent() == draft.path.parent());
    let is_for_systemd = packaged == Some(&*draft.path) && Path::new("/run/systemd/system").exists();
    let store = match &options.store {
        Some(folder) => std::path::absolute(folder)?,
        None => PathBuf::from(if is_packaged { PACKAGED_STORE } else { "data" }),
    };
    let mut text = ConfigText::new(&options.listen, store.to_str().context("--store: the path must be UTF-8")?);
    // A mistake in these must not come up only after all the questions.
    let Config { store, listen, .. } = draft.load(&text.text())?;
    let store = store.path;
    if is_interactive() {
        say(&format!("This writes {} once all checks pass. Ctrl-C stops it.\n", draft.path.display()));
    }

    let directory = Box::pin(directory::set_up(options, &draft)).await?;
    if let Some(directory) = &directory {
        if options.local_accounts {
            text.add_local_accounts();
        } else if embedded::exists(&store) {
            say(&format!(
                "note: {} already holds a store. Its local accounts can log in only if you set local_accounts to true.",
                store.display()
            ));
        }
        text.add_directory(directory, &mut draft)?;
    }
    let tinode = Box::pin(tinode::set_up(options)).await?;
    let has_old_users = Box::pin(old_users::exist(options, directory.as_ref(), tinode.as_ref())).await?;
    if let Some(tinode) = &tinode {
        text.add_sync(tinode, directory.as_ref().map(|_| !has_old_users), &mut draft)?;
    }
    let plugin = tinode.and_then(|_| options.plugin_listen.or_else(|| tinode::plugin_address(listen.0)));
    text.add_tinode(directory.is_some(), plugin);

    let text = text.text();
    let config = draft.load(&text)?;
    let advice = crate::serve::tinode_conf_advice(
        &config,
        config.listen.0,
        config.tinode.plugin.as_ref().map(|plugin| plugin.listen.0),
    );
    if is_interactive() {
        say("");
    }
    let diagnosis = doctor::check_draft(config, output).await?;
    let files: Vec<String> = draft.commit(&text, &store)?.iter().map(|path| path.display().to_string()).collect();

    let steps = next_steps(named, is_for_systemd, directory.is_some(), has_old_users);
    let report = format!("\nAll checks passed. Wrote:\n\n    {}\n\n{advice}{steps}", files.join("\n    "));
    // The files are in place, whether or not anyone reads this.
    let record = json!({
        "files": files, "findings": diagnosis.findings(), "tinode_conf": advice, "tinode_has_users": has_old_users,
    });
    let _ = output.print(&record, &report);
    Ok(())
}

fn next_steps(named: Option<&Path>, is_for_systemd: bool, has_directory: bool, has_old_users: bool) -> String {
    let flag = named.map(|path| format!(" --config {}", quoted(&path.to_string_lossy()))).unwrap_or_default();
    // As it was called, since after `cargo run` it is not on the path.
    let program =
        std::env::args_os().next().map_or("chatauth".to_owned(), |program| quoted(&program.to_string_lossy()));
    let chatauth = format!("{}{flag}", if is_for_systemd { "sudo -u chatauth chatauth" } else { &program });
    let start = if is_for_systemd { "sudo systemctl restart chatauth".to_owned() } else { format!("{chatauth} serve") };
    let (task, command) = if has_directory {
        ("try a login", "doctor --login NAME --password")
    } else {
        ("add a user", "account add NAME")
    };
    let moving = if has_old_users { old_users::advice(&chatauth, has_directory) } else { String::new() };
    format!(
        "Start chatauth, and after it restart Tinode:\n\n    {start}\n\nTo {task}:\n\n    {chatauth} {command}{moving}"
    )
}

/// One word to a shell.
fn quoted(word: &str) -> String {
    if word.chars().all(|c| c.is_alphanumeric() || "/.-_".contains(c)) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
