//! What the targets that speak HTTP share.

use std::path::Path;

use chatauth_identity::Unavailable;
use chatauth_identity::outgoing::{http_client, read_limited};
use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use serde_json::Value;

const LONGEST_ANSWER: usize = 1 << 22;

pub(super) struct Endpoint {
    client: Client,
    base: Url,
}

pub(super) struct Answer {
    pub status: StatusCode,
    /// `Null` if it is not JSON.
    pub body: Value,
}

impl Endpoint {
    /// An error starts with the key at fault.
    pub fn new(url: &str, example: &str, ca_file: Option<&Path>) -> Result<Self, String> {
        let is_plain = |url: &Url| {
            let has_more = !url.username().is_empty() || url.password().or(url.query()).or(url.fragment()).is_some();
            matches!(url.scheme(), "http" | "https") && !has_more
        };
        let base = Url::parse(url).ok().filter(is_plain);
        let base = base.ok_or_else(|| format!("url: write one such as {example:?}, with no password or query"))?;
        // A proxy in the environment is for the internet, and must not see an admin's credentials.
        let client =
            http_client(ca_file).and_then(|client| client.no_proxy().build().map_err(|error| error.to_string()));
        Ok(Self { client: client.map_err(|cause| format!("ca_file: {cause}"))?, base })
    }

    /// `path` is ours. Each of `names` is escaped, and takes the place of the next `*` in it.
    pub fn request(&self, method: Method, path: &str, names: &[&str]) -> RequestBuilder {
        let (mut url, mut names) = (self.base.clone(), names.iter().copied());
        if let Ok(mut segments) = url.path_segments_mut() {
            let filled = path.split('/').map(|part| if part == "*" { names.next().unwrap_or_default() } else { part });
            segments.pop_if_empty().extend(filled);
        }
        self.client.request(method, url)
    }
}

pub(super) async fn send(request: RequestBuilder) -> Result<Answer, Unavailable> {
    let response = request.send().await?;
    let status = response.status();
    let body = serde_json::from_slice(&read_limited(response, LONGEST_ANSWER).await?).unwrap_or_default();
    Ok(Answer { status, body })
}

/// A server's own words, cut to fit a line of the status.
pub(super) fn quote(text: &Value) -> String {
    format!("{:?}", text.as_str().unwrap_or_default().chars().take(200).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_one_segment_of_the_path() {
        for base in ["http://chat.example.org/under", "http://chat.example.org/under/"] {
            let request = Endpoint::new(base, "", None).unwrap().request(Method::GET, "users/*/x", &["@a/../b?#%2f"]);
            assert_eq!(request.build().unwrap().url().path(), "/under/users/@a%2F..%2Fb%3F%23%252f/x");
        }
    }
}
