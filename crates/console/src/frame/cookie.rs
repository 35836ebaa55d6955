//! The one cookie. It holds the session, if there is one, and the browser's mark. That is a random value which opens
//! nothing and outlasts the session. The token in each form follows from it, and signing out finds the apps of earlier
//! sign-ins by it.

use std::cell::RefCell;

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chatauth_identity::web::SessionCookie;
use chatauth_identity::{Unavailable, keys};
use serde::{Deserialize, Serialize};

const FOR_ONE_APP: &str = "app";

pub(super) struct Cookie {
    is_https: bool,
    sent: Content,
    current: RefCell<Content>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Content {
    session: Option<String>,
    mark: Option<String>,
    /// The session is to end once it has let its owner into an app.
    is_for_one_app: bool,
}

impl Content {
    pub fn mark(&self) -> Option<&str> {
        self.mark.as_deref()
    }

    /// Whose session it claims to be. Empty without one.
    pub fn holder(&self) -> &str {
        self.session.as_ref().and_then(|session| session.split_once('.')).map_or("", |(holder, _)| holder)
    }
}

pub(super) fn random() -> Result<String, Unavailable> {
    Ok(URL_SAFE_NO_PAD.encode(keys::random::<24>()?))
}

fn name(is_https: bool) -> &'static str {
    if is_https { "__Host-chatauth" } else { "chatauth" }
}

impl Cookie {
    pub fn read(headers: &HeaderMap, is_https: bool) -> Self {
        // As bytes, because another program's cookie on this host may hold any.
        let mut pairs = headers.get_all(header::COOKIE).flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let ours = pairs.find_map(|pair| pair.trim_ascii().strip_prefix(name(is_https).as_bytes())?.strip_prefix(b"="));
        let mut parts = ours.and_then(|value| str::from_utf8(value).ok()).unwrap_or_default().split('~');
        let [session, mark] =
            [parts.next(), parts.next()].map(|part| part.filter(|it| it.len() >= 32).map(str::to_owned));
        let sent = Content { session, mark, is_for_one_app: parts.next() == Some(FOR_ONE_APP) };
        Self { is_https, current: RefCell::new(sent.clone()), sent }
    }

    pub fn sent(&self) -> &Content {
        &self.sent
    }

    /// As the answer will leave it.
    pub fn current(&self) -> Content {
        self.current.borrow().clone()
    }

    pub fn replace(&self, content: Content) {
        self.current.replace(content);
    }

    /// Gives the browser a mark, unless it has one.
    pub fn ensure_mark(&self) -> Result<(), Unavailable> {
        let fresh = random()?;
        self.current.borrow_mut().mark.get_or_insert(fresh);
        Ok(())
    }

    /// The session that the browser named, which may have ended.
    pub fn session(&self) -> Option<SessionCookie> {
        SessionCookie::parse(self.sent.session.as_ref()?)
    }

    pub fn is_for_one_app(&self) -> bool {
        self.sent.is_for_one_app
    }

    pub fn set(&self, session: Option<&SessionCookie>, is_for_one_app: bool) {
        let mut current = self.current.borrow_mut();
        (current.session, current.is_for_one_app) = (session.map(|it| it.expose().to_owned()), is_for_one_app);
    }

    /// `Set-Cookie`, if the browser needs one.
    pub fn change(&self) -> Option<HeaderValue> {
        let Content { session, mark, is_for_one_app } = Some(self.current()).filter(|current| *current != self.sent)?;
        let parts = [session.unwrap_or_default(), mark.unwrap_or_default()].into_iter();
        let value = parts.chain(is_for_one_app.then(|| FOR_ONE_APP.to_owned())).collect::<Vec<_>>().join("~");
        let secure = if self.is_https { "; Secure" } else { "" };
        format!("{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}", name(self.is_https)).try_into().ok()
    }
}
