//! The pages that people see in a browser. A handler says what a page holds, and one template escapes and lays it out.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, web};
use askama::Template;
use serde::de::DeserializeOwned;
use uuid::Uuid;

use crate::body;

/// Its parts are shown in this order, and empty ones are left out.
#[derive(Default)]
pub struct Page {
    pub title: String,
    pub error: Option<String>,
    pub paragraphs: Vec<String>,
    /// Labels and values.
    pub facts: Vec<(&'static str, String)>,
    pub form: Option<Form>,
    /// Shown inside the form.
    pub captcha: Option<Captcha>,
    /// Labels and URLs. The caller answers for each URL's scheme.
    pub links: Vec<(String, String)>,
    /// A constant, so that nobody's text can become code.
    pub script: Option<&'static str>,
}

#[derive(Default)]
pub struct Form {
    /// Where it is posted; if empty, to the page's own URL. A relative path also works under a proxy's prefix.
    pub action: String,
    pub hidden: Vec<(&'static str, String)>,
    pub fields: Vec<Field>,
    pub submit: &'static str,
    /// The label of a second button, which posts `decline=true`.
    pub decline: Option<&'static str>,
}

pub struct Captcha {
    pub site_key: String,
    pub script_url: String,
}

impl Captcha {
    /// The widget's script loads further scripts, and shows the puzzle in a frame from its own origin.
    fn policy(&self, nonce: &str) -> String {
        let origin =
            url::Url::parse(&self.script_url).map(|url| url.origin().ascii_serialization()).unwrap_or_default();
        format!("; script-src 'nonce-{nonce}' 'strict-dynamic'; frame-src {origin}; connect-src {origin}")
    }
}

pub struct Field {
    pub name: &'static str,
    pub label: &'static str,
    pub input: Input,
}

#[derive(Clone, Copy)]
pub enum Input {
    Password,
    Code,
    Email,
    Phone,
}

impl Input {
    fn attributes(self) -> &'static str {
        match self {
            Self::Password => r#"type="password" autocomplete="current-password" required"#,
            Self::Code => r#"inputmode="numeric" autocomplete="one-time-code" required"#,
            Self::Email => r#"type="email" autocomplete="email" required"#,
            Self::Phone => r#"type="tel" autocomplete="tel" required"#,
        }
    }
}

#[derive(Template)]
#[template(path = "page.html")]
struct Layout<'a> {
    page: &'a Page,
    nonce: &'a str,
}

impl Page {
    pub fn message(title: impl Into<String>, text: impl Into<String>) -> Self {
        Self { title: title.into(), paragraphs: vec![text.into()], ..Self::default() }
    }

    pub fn failure(title: impl Into<String>, error: impl Into<String>) -> Self {
        Self { title: title.into(), error: Some(error.into()), ..Self::default() }
    }

    pub fn respond(&self, status: StatusCode) -> HttpResponse {
        let nonce = Uuid::new_v4().simple().to_string();
        let Ok(html) = (Layout { page: self, nonce: &nonce }).render() else {
            return HttpResponse::InternalServerError().finish();
        };
        let scripts = if let Some(captcha) = &self.captcha {
            captcha.policy(&nonce)
        } else if self.script.is_some() {
            format!("; script-src 'nonce-{nonce}'; connect-src 'self'")
        } else {
            String::new()
        };
        // No `form-action`: browsers apply it to the redirects after a post, and those may lead to a chat client.
        let policy =
            format!("default-src 'none'; style-src 'nonce-{nonce}'; base-uri 'none'; frame-ancestors 'none'{scripts}");
        HttpResponse::build(status)
            .content_type("text/html; charset=utf-8")
            .insert_header((header::CONTENT_SECURITY_POLICY, policy))
            .insert_header((header::REFERRER_POLICY, "no-referrer"))
            .insert_header((header::X_FRAME_OPTIONS, "DENY"))
            .body(html)
    }
}

/// The fields that a [`Form`] posted.
pub async fn read_form<T: DeserializeOwned>(payload: web::Payload) -> Option<T> {
    let bytes = body::read(payload).await.ok()?;
    web::Query::from_query(str::from_utf8(&bytes).ok()?).ok().map(web::Query::into_inner)
}
