//! Adoption, guests and chatauth's own groups. The whole move, on a real Tinode, is under `real_tinode`.

mod adoption;
mod groups;
mod guests;
mod lists;
mod new_directory;

use serde_json::Value;

use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::outcome;

/// Runs a command whose arguments hold no spaces. It must succeed.
pub async fn command(site: &Site, words: &str) -> String {
    site.run(&words.split(' ').collect::<Vec<_>>()).await.success()
}

/// The same for one that must fail.
pub async fn refusal(site: &Site, words: &str) -> String {
    site.run(&words.split(' ').collect::<Vec<_>>()).await.failure()
}

/// What `adopt` says of each user, as `result old_login entry`.
pub async fn adopt(site: &Site, words: &str) -> Vec<String> {
    let report: Value = serde_json::from_str(&command(site, &format!("adopt --json {words}")).await).unwrap();
    let line = |user: &Value| ["result", "old_login", "entry"].map(|key| user[key].as_str().unwrap()).join(" ");
    report["users"].as_array().unwrap().iter().map(|user| line(user).trim().to_owned()).collect()
}

async fn login(server: &Server, secret: &str) -> String {
    outcome(&server.tinode().auth(secret).await).to_owned()
}

/// The path and query of an invitation's link, and its token.
pub fn invitation(url: &str) -> (String, String) {
    let token = url.trim().split_once("/invitation?token=").unwrap().1;
    (format!("/invitation?token={token}"), token.to_owned())
}
