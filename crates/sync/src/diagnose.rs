//! What `doctor` asks of the directories and the chat servers for sync. It changes no user.

use chatauth_identity::diagnosis::Diagnosis;
use chatauth_identity::directory::{Directories, Report, Silence};
use chatauth_tinode::Server;
use tokio::sync::mpsc::unbounded_channel;

use crate::engine::Source;
use crate::report::Watching;
use crate::settings::SyncSettings;
use crate::targets::{PLUGIN_NOT_CALLED, RootSession, Secrets};

const WITHOUT_PLUGIN: &str = "without tinode.plugin, a sign-out or a new password ends no session in Tinode, a resume \
                              revives old tokens, and a leaver who is prepared can stay in; see docs/sign-out.md";
const PLUGIN_NOT_REACHED: &str = "check that service_addr in tinode.conf leads to tinode.plugin.listen. After an \
                                  outage, Tinode can take two minutes to try again";

/// `tinode_secret` gets a secret for one login of chatauth's own account. Only a running service has one, since
/// Tinode asks it about that login.
pub async fn diagnose(
    diagnosis: &mut Diagnosis,
    settings: &SyncSettings,
    directories: &Directories,
    tinode_secret: impl AsyncFnOnce() -> Option<String>,
) {
    for source in Source::all(directories, &settings.rooms) {
        let (name, mut count) = (source.directory.name(), 0_usize);
        let listing = source.directory.list_users(&source.groups, |_| count += 1).await;
        let listing = diagnosis.step("listing", listing, |_| format!("directory {name} lists all its {count} users"));
        if listing.is_some() {
            let watching = Watching::of(try_watching(&source, settings).await);
            diagnosis.step("changes", Ok::<_, String>(()), |()| format!("directory {name} {watching}"));
        }
        for (_, cause) in listing.map(|listing| listing.doubtful_groups).unwrap_or_default() {
            diagnosis
                .step("rooms", Err::<(), _>(format!("directory {name}: {cause}; see sync.rooms")), |()| String::new());
        }
    }
    if let Some(server) = settings.tinode.as_ref().and_then(|tinode| tinode.server().ok()) {
        diagnose_tinode(diagnosis, settings, server, tinode_secret().await).await;
    }
    for (kind, mut target) in settings.targets_by_name().unwrap_or_default() {
        diagnosis.step(kind.name, target.check().await, String::clone);
    }
}

async fn try_watching(source: &Source<'_>, settings: &SyncSettings) -> Result<&'static str, Silence> {
    if !settings.follow_changes {
        return Err(Watching::turned_off());
    }
    let (started, mut methods) = unbounded_channel();
    let hear = |report| {
        if let Report::Started { method, .. } = report {
            let _ = started.send(method);
        }
    };
    tokio::select! {
        Some(method) = methods.recv() => Ok(method),
        silence = source.directory.watch(&source.groups, settings.interval.0, &hear) => Err(silence),
    }
}

async fn diagnose_tinode(diagnosis: &mut Diagnosis, settings: &SyncSettings, first: Server, secret: Option<String>) {
    let connect = async |server: &Server, key: &str| {
        server.connect().await.map_err(|error| format!("{error}; check sync.tinode.{key}, api_key and ca_file"))
    };
    let is_running = secret.is_some();
    let outcome = match secret {
        Some(secret) => (RootSession::new(first.clone(), Secrets::One(secret)).ping().await)
            .map(|()| "chatauth's own user is root there")
            .map_err(|failure| failure.to_string()),
        None => (connect(&first, "url").await)
            .map(|_| "it takes the API key; start the service to have the root login tried too"),
    };
    diagnosis.step("tinode", outcome, ToString::to_string);

    let nodes = settings.nodes().unwrap_or_default().into_iter().enumerate();
    let mut reached = Vec::new();
    for (index, node) in nodes {
        let key = format!("nodes[{index}]");
        let outcome = diagnosis.step("node", connect(&node, &key).await, |_| format!("sync.tinode.{key} answers"));
        reached.extend(outcome.map(|connection| (key, connection)));
    }
    if !settings.has_plugin {
        return diagnosis.warn("plugin", WITHOUT_PLUGIN);
    } else if !is_running {
        return diagnosis.warn("plugin", "not tried; start the service, restart Tinode, and run doctor");
    }
    let first = first.connect().await.ok().map(|connection| ("url".to_owned(), connection));
    for (key, mut connection) in first.into_iter().chain(reached) {
        let outcome = match connection.calls_plugin().await {
            Ok(true) => Ok(()),
            Ok(false) => Err(format!("sync.tinode.{key}: {PLUGIN_NOT_CALLED}")),
            Err(error) => Err(format!("sync.tinode.{key}: {error}; {PLUGIN_NOT_REACHED}")),
        };
        diagnosis.step("plugin", outcome, |()| format!("Tinode at sync.tinode.{key} calls it for login and acc"));
    }
}
