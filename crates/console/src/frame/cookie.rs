//! The one cookie. Before a sign-in it is a random value that opens nothing, and afterwards a session's. Either way,
//! the token in each form follows from it. Behind a session comes the browser's mark, a random value that outlasts
//! the session, so that signing out can find the apps of earlier sign-ins.

use std::cell::RefCell;

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chatauth_identity::Unavailable;
use chatauth_identity::keys::{self, Digest};
use chatauth_identity::web::SessionCookie;
use subtle::ConstantTimeEq;

pub(super) struct Cookie {
    is_https: bool,
    sent: Option<String>,
    current: RefCell<Option<String>>,
    mark: RefCell<Option<String>>,
}

fn random() -> Result<String, Unavailable> {
    Ok(URL_SAFE_NO_PAD.encode(keys::random::<24>()?))
}

fn name(is_https: bool) -> &'static str {
    if is_https { "__Host-chatauth" } else { "chatauth" }
}

fn token_of(value: &str) -> String {
    URL_SAFE_NO_PAD.encode(Digest::of(format!("form token {value}").as_bytes()).0)
}

impl Cookie {
    pub fn read(headers: &HeaderMap, is_https: bool) -> Self {
        // As bytes, because another program's cookie on this host may hold any.
        let mut pairs = headers.get_all(header::COOKIE).flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let ours = pairs.find_map(|pair| pair.trim_ascii().strip_prefix(name(is_https).as_bytes())?.strip_prefix(b"="));
        let mut parts = ours.and_then(|value| str::from_utf8(value).ok()).unwrap_or_default().split('~');
        let [sent, mark] = [parts.next(), parts.next()].map(|part| part.filter(|it| it.len() >= 32).map(str::to_owned));
        Self { is_https, current: RefCell::new(sent.clone()), sent, mark: RefCell::new(mark) }
    }

    pub fn mark(&self) -> Option<String> {
        self.mark.borrow().clone()
    }

    /// Gives the browser a mark with its next session, unless it has one.
    pub fn ensure_mark(&self) -> Result<(), Unavailable> {
        let fresh = random()?;
        self.mark.borrow_mut().get_or_insert(fresh);
        Ok(())
    }

    /// The session that the browser named, which may have ended.
    pub fn session(&self) -> Option<SessionCookie> {
        SessionCookie::parse(self.sent.as_ref()?)
    }

    pub fn set(&self, session: Option<&SessionCookie>) {
        self.current.replace(session.map(|session| session.expose().to_owned()));
    }

    /// For the forms of the page that answers. A browser without a cookie gets one now.
    pub fn form_token(&self) -> Result<String, Unavailable> {
        let mut current = self.current.borrow_mut();
        let value = match &mut *current {
            Some(value) => value,
            none => none.insert(random()?),
        };
        Ok(token_of(value))
    }

    pub fn accepts(&self, token: &str) -> bool {
        self.sent.as_ref().is_some_and(|value| token_of(value).as_bytes().ct_eq(token.as_bytes()).into())
    }

    /// `Set-Cookie`, if the browser needs one.
    pub fn change(&self) -> Option<HeaderValue> {
        let current = self.current.borrow();
        if *current == self.sent {
            return None;
        }
        let (value, end) = match (&*current, self.mark()) {
            (Some(value), Some(mark)) => (format!("{value}~{mark}"), ""),
            (Some(value), None) => (value.clone(), ""),
            (None, _) => (String::new(), "; Max-Age=0"),
        };
        let secure = if self.is_https { "; Secure" } else { "" };
        format!("{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{end}", name(self.is_https)).try_into().ok()
    }
}
