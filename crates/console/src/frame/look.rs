//! What makes the pages this site's: the company's name, logo and help desk, and the path under which they are served.
//! Every page has them, even one that tells of a problem. So they travel with the task, and not in each template.

use std::sync::Arc;

use chatauth_identity::company::{Company, Piece, pieces};
use chatauth_identity::keys::Digest;

use super::assets::{self, version_of};

tokio::task_local! {
    static LOOK: Arc<Look>;
}

#[derive(Default)]
pub(crate) struct Look {
    pub company: Arc<Company>,
    /// Such as `/auth`, or empty.
    pub prefix: String,
    logo_url: Option<String>,
}

impl Look {
    pub fn new(company: &Arc<Company>, prefix: &str) -> Self {
        let version = company.logo.as_ref().map(|logo| version_of(Digest::of(&logo.bytes)));
        let logo_url = version.map(|version| format!("{}?v={version}", assets::LOGO));
        Self { company: Arc::clone(company), prefix: prefix.to_owned(), logo_url }
    }

    pub fn current() -> Arc<Self> {
        LOOK.try_with(Arc::clone).unwrap_or_default()
    }

    pub fn over<F: Future>(self: &Arc<Self>, work: F) -> impl Future<Output = F::Output> + use<F> {
        LOOK.scope(Arc::clone(self), work)
    }

    pub fn name(&self) -> &str {
        self.company.name.as_deref().unwrap_or("chatauth")
    }

    pub fn logo_url(&self) -> Option<&str> {
        self.logo_url.as_deref()
    }

    pub fn help_desk(&self) -> Option<Vec<Piece<'_>>> {
        self.company.help_desk.as_deref().map(|contact| pieces(contact).collect())
    }

    /// Code and templates write our paths without the prefix.
    pub fn location(&self, url: &str) -> String {
        format!("{}{url}", if url.starts_with('/') { &self.prefix } else { "" })
    }

    /// The same for each link of a page. Text cannot pass for one, since its quotes are escaped.
    pub fn with_locations(&self, html: String) -> String {
        if self.prefix.is_empty() {
            return html;
        }
        let add = |html: String, start| html.replace(&format!("{start}/"), &format!("{start}{}/", self.prefix));
        [r#" href=""#, r#" action=""#, r#" src=""#].into_iter().fold(html, add)
    }

    /// The reverse, for a path that a browser has sent.
    pub fn own_path<'a>(&self, path: &'a str) -> &'a str {
        path.strip_prefix(&self.prefix).unwrap_or_default()
    }
}
