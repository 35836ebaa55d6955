//! The console's side of a browser, without the browser: one cookie, and forms. Each request goes to the next replica.

use std::net::SocketAddr;

use regex::Regex;
use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};

use super::http::Http;

/// The `console.base_url` that a visitor believes itself at.
pub const ORIGIN: &str = "https://auth.example.org";

#[derive(Clone)]
pub struct Visitor {
    replicas: Vec<Http>,
    /// As `name=value`.
    pub cookie: String,
    /// Of the last form that it was given.
    pub form_token: String,
}

#[derive(Debug)]
pub struct Page {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

impl Visitor {
    pub fn new(replicas: &[SocketAddr]) -> Self {
        Self {
            replicas: replicas.iter().copied().map(Http::new).collect(),
            cookie: String::new(),
            form_token: String::new(),
        }
    }

    pub fn request(&mut self, method: Method, path: &str) -> RequestBuilder {
        self.replicas.rotate_left(1);
        self.replicas[0].request(method, path).header("Cookie", &self.cookie)
    }

    pub async fn send(&mut self, request: RequestBuilder) -> Page {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let page = Page { status, headers, body: response.text().await.unwrap() };
        if let Some((cookie, _)) = page.header("set-cookie").split_once(';') {
            cookie.clone_into(&mut self.cookie);
        }
        if let Some(token) = page.all(r#"name="csrf" value="(.*?)""#).pop() {
            self.form_token = token;
        }
        page
    }

    /// It follows no redirect.
    pub async fn get(&mut self, path: &str) -> Page {
        let request = self.request(Method::GET, path);
        self.send(request).await
    }

    /// Gets a form's token, and posts these fields with it.
    pub async fn post(&mut self, path: &str, fields: &[(&str, &str)]) -> Page {
        self.get("/login").await;
        let request = self.request(Method::POST, path).header("Origin", ORIGIN);
        let request = request.form(&[fields, &[("csrf", &self.form_token)]].concat());
        self.send(request).await
    }

    /// Posts these fields with the hidden ones of `page`, as a browser would, and asks for no page first.
    pub async fn submit(&mut self, page: &Page, path: &str, fields: &[(&str, &str)]) -> Page {
        let hidden = ["csrf", "once", "here"].map(|name| (name, page.input(name)));
        let all: Vec<_> = hidden.iter().map(|(name, value)| (*name, value.as_str())).chain(fields.to_vec()).collect();
        let request = self.request(Method::POST, path).header("Origin", ORIGIN).form(&all);
        self.send(request).await
    }

    pub async fn sign_in(&mut self, login: &str, password: &str) -> Page {
        self.post("/login", &[("login", login), ("password", password)]).await
    }

    /// `step` is the page that asks for the code.
    pub async fn give_code(&mut self, step: &Page, code: &str) -> Page {
        self.post("/login/code", &[("step", &step.input("step")), ("code", code)]).await
    }

    pub async fn is_signed_in(&mut self) -> bool {
        let page = self.get("/account").await;
        assert!(page.status == 200 || page.header("location") == "/login", "{page:?}");
        page.status == 200
    }
}

impl Page {
    /// Empty if it is missing.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// What the group of `pattern` matches, each time.
    pub fn all(&self, pattern: &str) -> Vec<String> {
        Regex::new(pattern).unwrap().captures_iter(&self.body).map(|found| found[1].to_owned()).collect()
    }

    #[track_caller]
    pub fn input(&self, name: &str) -> String {
        self.all(&format!(r#"name="{name}"[^>]* value="(.*?)""#))
            .pop()
            .unwrap_or_else(|| panic!("no {name} in {self:?}"))
            .replace("&#38;", "&")
    }

    /// Where the last form goes.
    pub fn action(&self) -> String {
        self.all(r#" action="(.*?)""#).pop().unwrap().replace("&#38;", "&")
    }

    /// Where the link with this text leads.
    #[track_caller]
    pub fn link(&self, text: &str) -> String {
        let link = self.all(&format!(r#"href="([^"]*)">{text}<"#)).pop();
        link.unwrap_or_else(|| panic!("no link {text:?} in {self:?}")).replace("&#38;", "&")
    }

    #[track_caller]
    pub fn says(&self, status: u16, text: &str) {
        assert!(self.status == status && self.body.contains(text), "expected {status} with {text:?}: {self:?}");
    }

    #[track_caller]
    pub fn leads_to(&self, location: &str) {
        assert_eq!((self.status, self.header("location")), (303, location), "{}", self.body);
    }

    /// The form came back with `text` beside this field.
    #[track_caller]
    pub fn refuses(&self, field: &str, text: &str) {
        let errors = self.all(&format!(r#"id="{field}-error"[^>]*>(.*?)<"#));
        assert!(self.status == 422 && errors.concat().contains(text), "expected {text:?} at {field}: {self:?}");
    }
}
