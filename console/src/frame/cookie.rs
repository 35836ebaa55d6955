//! The one cookie. Before a sign-in it is a random value that opens nothing, and afterwards a session's. Either way,
//! the token in each form follows from it.

use std::cell::RefCell;

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use chatauth_identity::Unavailable;
use chatauth_identity::keys::{self, Digest};
use chatauth_identity::web::SessionCookie;
use data_encoding::BASE64URL_NOPAD;
use subtle::ConstantTimeEq;

pub(super) struct Cookie {
    is_https: bool,
    sent: Option<String>,
    current: RefCell<Option<String>>,
}

fn name(is_https: bool) -> &'static str {
    if is_https { "__Host-chatauth" } else { "chatauth" }
}

fn token_of(value: &str) -> String {
    BASE64URL_NOPAD.encode(&Digest::of(format!("form token {value}").as_bytes()).0)
}

impl Cookie {
    pub fn read(headers: &HeaderMap, is_https: bool) -> Self {
        // As bytes, because another program's cookie on this host may hold any.
        let mut pairs = headers.get_all(header::COOKIE).flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        let ours = pairs.find_map(|pair| pair.trim_ascii().strip_prefix(name(is_https).as_bytes())?.strip_prefix(b"="));
        let sent =
            ours.and_then(|value| str::from_utf8(value).ok()).filter(|value| value.len() >= 32).map(str::to_owned);
        Self { is_https, current: RefCell::new(sent.clone()), sent }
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
            none => none.insert(BASE64URL_NOPAD.encode(&keys::random::<24>()?)),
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
        let (value, end) = current.as_deref().map_or(("", "; Max-Age=0"), |value| (value, ""));
        let secure = if self.is_https { "; Secure" } else { "" };
        format!("{}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{end}", name(self.is_https)).try_into().ok()
    }
}
