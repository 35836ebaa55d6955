//! One request, by anyone.

use std::cell::RefCell;
use std::future::{Ready, ready};
use std::ops::Deref;
use std::rc::Rc;

use actix_web::dev::{Payload, ServiceRequest};
use actix_web::http::{Method, header};
use actix_web::{FromRequest, HttpMessage, HttpRequest, web};
use chatauth_endpoints::listening::client_address;
use chatauth_identity::Unavailable;
use chatauth_identity::audit::Source;
use chatauth_identity::model::Account;
use chatauth_identity::web::{SessionCookie, WebUser};
use tokio::sync::OnceCell;
use url::{Position, Url, form_urlencoded};

use super::access::Role;
use super::cookie::Cookie;
use super::problem::{Outcome, Problem};
use crate::console::Console;
use crate::paths::Next;

/// It dereferences to the [`Console`].
#[derive(Clone)]
pub(crate) struct Visit {
    console: web::Data<Console>,
    pub source: Source,
    request: Rc<Request>,
}

struct Request {
    cookie: Cookie,
    path: String,
    query: String,
    here: RefCell<Next>,
    browser: String,
    user: OnceCell<Option<WebUser>>,
    role: OnceCell<Option<Role>>,
}

impl Visit {
    pub(super) fn begin(console: web::Data<Console>, request: &ServiceRequest) -> Self {
        let (settings, headers) = (&console.settings, request.headers());
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let address = request.peer_addr().map(|peer| client_address(peer.ip(), headers, &settings.trusted_proxies));
        let own = |page: &str| Next::parse(console.look.own_path(page));
        let here = if request.method() == Method::POST {
            own(Url::parse(text(header::REFERER)).as_ref().map_or("", |page| &page[Position::BeforePath..]))
        } else {
            own(request.uri().path_and_query().map_or("", |page| page.as_str()))
        };
        let request = Request {
            cookie: Cookie::read(headers, settings.is_https()),
            path: console.look.own_path(request.path()).to_owned(),
            query: request.query_string().to_owned(),
            here: here.into(),
            browser: browser_name(text(header::USER_AGENT)),
            user: OnceCell::new(),
            role: OnceCell::new(),
        };
        Self { console, source: Source { door: "console", caller: None, address }, request: Rc::new(request) }
    }

    pub fn path(&self) -> &str {
        &self.request.path
    }

    /// The first value of this name in the query, or nothing.
    pub fn query(&self, name: &str) -> String {
        let mut pairs = form_urlencoded::parse(self.request.query.as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned()).unwrap_or_default()
    }

    /// Where the query says to go on to.
    pub fn next(&self) -> Next {
        Next::parse(&self.query("next"))
    }

    /// The page to come back to after a detour: this one, or the one whose form was posted.
    pub fn here(&self) -> Next {
        self.request.here.borrow().clone()
    }

    /// A form names its page, since a proxy can make browsers leave `Referer` out.
    pub(super) fn came_from(&self, page: &str) {
        if !page.is_empty() {
            self.request.here.replace(Next::parse(page));
        }
    }

    /// Such as "Firefox on Linux".
    pub fn browser(&self) -> &str {
        &self.request.browser
    }

    /// Who was signed in when the request came. Only a page that asks makes this count as activity.
    pub async fn user(&self) -> Result<Option<&WebUser>, Unavailable> {
        let check = async || match self.cookie().session() {
            Some(cookie) => self.web.sessions.check(&cookie).await,
            None => Ok(None),
        };
        Ok(self.request.user.get_or_try_init(check).await?.as_ref())
    }

    /// The user's role, even if the admin pages stay shut for want of a second factor.
    pub(super) async fn role(&self) -> Result<Option<Role>, Unavailable> {
        let check = async || {
            Ok::<_, Unavailable>(match self.user().await? {
                Some(WebUser::Person(it)) if self.web.admins.includes(&it.account).await? => Some(Role::Admin),
                Some(WebUser::Person(it)) if self.web.help_desk.includes(&it.account).await? => Some(Role::HelpDesk),
                Some(WebUser::Operator { .. }) => Some(Role::Admin),
                Some(WebUser::Person(_)) | None => None,
            })
        };
        self.request.role.get_or_try_init(check).await.copied()
    }

    /// Ends the session that this browser had, and gives it this one or none.
    pub async fn switch_session(&self, session: Option<&SessionCookie>, is_for_one_app: bool) -> Outcome<()> {
        if let Some(old) = self.cookie().session() {
            self.web.sessions.sign_out(&self.source, &old).await?;
        }
        self.cookie().ensure_mark()?;
        if let (Some(session), Some(id)) = (session, self.browser_id()) {
            self.web.sessions.set_id(session, &id).await?;
        }
        self.cookie().set(session, is_for_one_app);
        Ok(())
    }

    pub fn is_for_one_app(&self) -> bool {
        self.cookie().is_for_one_app()
    }

    /// Leaves no session behind, if this one was opened only to get into an app.
    pub async fn leave_for_app(&self) -> Result<(), Unavailable> {
        let Some(session) = self.cookie().session().filter(|_| self.is_for_one_app()) else { return Ok(()) };
        self.cookie().set(None, false);
        self.web.sessions.wind_down(&session).await
    }

    /// The id that each session at this browser gets. It is a keyed hash, so that nobody can take another's.
    pub fn browser_id(&self) -> Option<String> {
        Some(self.web.sessions.record_key("browser", self.cookie().current().mark()?))
    }

    /// The id and the account of the session that the browser named. It is good only for ending that session.
    pub async fn unchecked_session(&self) -> Result<Option<(String, Option<Account>)>, Unavailable> {
        match self.cookie().session() {
            Some(cookie) => self.web.sessions.peek(&cookie).await,
            None => Ok(None),
        }
    }

    /// For a session that the core has carried over a change.
    pub fn carry_on(&self, session: &SessionCookie) {
        self.cookie().set(Some(session), self.is_for_one_app());
    }

    pub(super) fn cookie(&self) -> &Cookie {
        &self.request.cookie
    }

    pub(super) fn of(request: &HttpRequest) -> Outcome<Self> {
        request.extensions().get().cloned().ok_or_else(Problem::not_found)
    }
}

impl Deref for Visit {
    type Target = Console;

    fn deref(&self) -> &Console {
        &self.console
    }
}

impl FromRequest for Visit {
    type Error = Problem;
    type Future = Ready<Outcome<Self>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::of(request))
    }
}

/// Only our own words are kept. Most browsers also name those later in each list.
fn browser_name(agent: &str) -> String {
    let first =
        |names: &[(&str, &'static str)]| names.iter().find(|(mark, _)| agent.contains(mark)).map(|(_, name)| *name);
    let browser = first(&[
        ("Edg", "Edge"),
        ("OPR/", "Opera"),
        ("Firefox/", "Firefox"),
        ("FxiOS/", "Firefox"),
        ("Chrome/", "Chrome"),
        ("CriOS/", "Chrome"),
        ("Safari/", "Safari"),
    ]);
    let system = first(&[
        ("iPhone", "iPhone"),
        ("iPad", "iPad"),
        ("Android", "Android"),
        ("Windows", "Windows"),
        ("CrOS", "ChromeOS"),
        ("Mac OS", "macOS"),
        ("Linux", "Linux"),
    ]);
    let browser = browser.unwrap_or("A browser");
    system.map_or_else(|| browser.to_owned(), |system| format!("{browser} on {system}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_browser_is_named_by_what_it_is_and_not_by_what_it_imitates() {
        for (agent, name) in [
            (
                "Mozilla/5.0 (Windows NT 10.0) AppleWebKit/537.36 Chrome/140.0 Safari/537.36 Edg/140.0",
                "Edge on Windows",
            ),
            (
                "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 Chrome/140.0 Mobile Safari/537.36",
                "Chrome on Android",
            ),
            ("Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Version/18.0 Safari/604.1", "Safari on iPhone"),
            ("<b>curl</b>", "A browser"),
        ] {
            assert_eq!(super::browser_name(agent), name);
        }
    }
}
