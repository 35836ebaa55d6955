//! A user's name and photo.

use chatauth_identity::directory::Photo;
use chatauth_identity::outgoing::read_limited;
use reqwest::Method;
use reqwest::header::CONTENT_TYPE;
use serde_json::{Value, json};

use super::api::{Api, USER, ask};
use crate::target::{Failure, PhotoChange, Profile};
use crate::targets::http::quote;

const LONGEST_NAME: usize = 256;

/// `shown` is the user as the admin API gave it. Returns whether anything changed.
pub(super) async fn set(api: &Api, id: &str, shown: &Value, profile: &Profile<'_>) -> Result<bool, Failure> {
    // Each by itself, so that a refused photo does not hold the name back.
    let name = profile.name.map(|name| name.trim().chars().take(LONGEST_NAME).collect::<String>());
    let name = name.as_deref().map(str::trim_end).filter(|name| shown["displayname"].as_str().unwrap_or("") != *name);
    if let Some(name) = name {
        api.change(Method::PUT, USER, &[id], &json!({ "displayname": name })).await?;
    }
    let avatar = shown["avatar_url"].as_str().unwrap_or_default();
    let avatar = match profile.photo {
        Some(PhotoChange::Set(photo)) if !holds(api, avatar, photo).await => upload(api, photo).await?,
        Some(PhotoChange::Remove) if !avatar.is_empty() => String::new(),
        _ => return Ok(name.is_some()),
    };
    api.change(Method::PUT, USER, &[id], &json!({ "avatar_url": avatar })).await?;
    Ok(true)
}

/// Synapse gives the same bytes a new address at each upload, so only the bytes tell.
async fn holds(api: &Api, avatar: &str, photo: &Photo) -> bool {
    // Users choose this address, and Synapse would fetch another server's.
    let media = avatar.strip_prefix(&format!("mxc://{}/", api.server_name));
    let Some(media) = media.filter(|media| media.bytes().all(|byte| byte.is_ascii_alphanumeric())) else {
        return false;
    };
    let download = api.request(Method::GET, "_matrix/client/v1/media/download/*/*", &[&api.server_name, media]);
    let Ok(response) = download.send().await else { return false };
    read_limited(response, photo.bytes.len()).await.is_ok_and(|bytes| bytes == photo.bytes)
}

async fn upload(api: &Api, photo: &Photo) -> Result<String, Failure> {
    let request = api.request(Method::POST, "_matrix/media/v3/upload", &[]);
    let answer = ask(request.header(CONTENT_TYPE, format!("image/{}", photo.format)).body(photo.bytes.clone())).await?;
    answer.body["content_uri"].as_str().map(str::to_owned).ok_or_else(|| {
        let (status, words) = (answer.status.as_u16(), quote(&answer.body["error"]));
        Failure::Refused(format!(
            "Synapse answered the photo with {status} {words}; check its enable_media_repo and max_upload_size"
        ))
    })
}
