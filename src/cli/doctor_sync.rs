//! What `doctor` says of sync.

use chatauth_identity::diagnosis::Diagnosis;
use chatauth_identity::directory::Directories;
use serde_json::Value;

use super::client::Client;
use crate::config::Config;

pub async fn examine(diagnosis: &mut Diagnosis, config: &Config, directories: &Directories, client: Option<&Client>) {
    diagnosis.section("Sync");
    if let Some(settings) = &config.sync {
        let secret =
            async || client.filter(|client| client.is_remote)?.post("/v1/sync/tinode-secret", &Value::Null).await.ok();
        let found = chatauth_sync::diagnose_and_search(diagnosis, settings, directories, secret).await;
        if let Some(client) = client {
            super::doctor_people::examine_old_users(diagnosis, client, &found).await;
        }
    } else if !directories.is_empty() {
        diagnosis.warn(
            "leavers",
            "nothing shuts leavers out: someone who is deleted from a directory keeps their chat sessions. Add \"sync\" \
             to the config file; see docs/sync.md",
        );
    } else {
        diagnosis.warn("sign-out", "without \"sync\", a sign-out, a new password or a suspension ends no session in a chat server; see docs/sign-out.md");
    }
}
