//! The route table. A route cannot be served without an entry here, and an entry must say who may call it.

use actix_web::http::Method;
use actix_web::{FromRequest, Handler, Responder, web};
use schemars::SchemaGenerator;
use serde_json::Value;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listener {
    /// For chat servers, operators and monitoring.
    Private,
    /// For chat clients and browsers. It has none of the private routes.
    Public,
    /// The owner-only Unix socket of the command line.
    Socket,
}

impl Listener {
    pub const OVER_TCP: &[Self] = &[Self::Private, Self::Public];
}

/// Who may call a route over TCP. On the Unix socket, being able to connect is proof enough.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Anyone,
    /// A consumer in this group (in any, for `None`), if `require_caller` is on.
    IfRequired(Option<&'static str>),
    /// A consumer in this group (in any, for `None`), whatever the settings.
    Always(Option<&'static str>),
}

impl Access {
    pub const CHAT: Self = Self::IfRequired(Some("chat"));
    pub const ADMIN: Self = Self::Always(Some("admin"));
}

/// Gives a route's OpenAPI operation, and leaves the schemas that it refers to in the generator.
pub(crate) type Describe = Box<dyn Fn(&mut SchemaGenerator) -> Value>;

pub struct Route {
    pub method: Method,
    pub path: String,
    pub access: Access,
    /// Whether a request with an `Origin` header is served on a private listener.
    pub(crate) admits_browsers: bool,
    /// The protocol's answer when the caller cannot be checked, if that is not a 503.
    pub(crate) outage: Option<fn() -> actix_web::HttpResponse>,
    /// The id in the envelope of a refusal, if the route is one of Sunbird's with a request in an envelope.
    pub(crate) api: Option<&'static str>,
    /// `None` if the protocol's `openapi.json` describes the route.
    pub(crate) describe: Option<Describe>,
    pub(crate) handler: actix_web::Route,
}

impl Route {
    pub(crate) fn new<H, Args>(method: Method, path: impl Into<String>, access: Access, handler: H) -> Self
    where
        H: Handler<Args, Output: Responder + 'static>,
        Args: FromRequest + 'static,
    {
        let handler = web::method(method.clone()).to(handler);
        Self {
            method,
            path: path.into(),
            access,
            admits_browsers: false,
            outage: None,
            api: None,
            describe: None,
            handler,
        }
    }
}
