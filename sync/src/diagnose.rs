//! What `doctor` asks of the directories and the chat servers for sync. It changes no user.

use std::rc::Rc;

use chatauth_identity::diagnosis::Diagnosis;
use chatauth_identity::directory::Directories;

use crate::engine::Source;
use crate::settings::SyncSettings;
use crate::target::{Failure, Target};
use crate::targets::{RootSession, Secrets, Tinode};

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
        for (_, cause) in listing.map(|listing| listing.doubtful_groups).unwrap_or_default() {
            diagnosis
                .step("rooms", Err::<(), _>(format!("directory {name}: {cause}; see sync.rooms")), |()| String::new());
        }
    }
    if let Some(server) = settings.tinode.as_ref().and_then(|tinode| tinode.server().ok()) {
        let outcome = match tinode_secret().await {
            Some(secret) => Tinode(Rc::new(RootSession::new(server, Secrets::One(secret)))).check().await,
            None => match server.connect().await {
                Ok(_) => Ok("it takes the API key; start the service to have the root login tried too".to_owned()),
                Err(error) => Err(Failure::Down(format!("{error}; check sync.tinode.url, api_key and ca_file"))),
            },
        };
        diagnosis.step("tinode", outcome, String::clone);
    }
    for (kind, mut target) in settings.targets_by_name().unwrap_or_default() {
        diagnosis.step(kind.name, target.check().await, String::clone);
    }
}
