//! A chat client that speaks the Sunbird messaging interface.

use reqwest::Method;
use serde_json::{Value, json};

use super::http::Http;
use super::server::Server;
use super::smtp::Smtp;

/// The settings that open the public listener, with `more` beside them. The `base_url` is never contacted.
pub fn public_settings(mut more: Value) -> Value {
    more["listen"] = "127.0.0.1:0".into();
    more["server_name"] = "example.org".into();
    more["base_url"] = "http://127.0.0.1:8008".into();
    json!({"public": more})
}

pub struct Sunbird {
    pub http: Http,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub body: Value,
}

impl Reply {
    /// `"ok"`, or the error code.
    pub fn outcome(&self) -> &str {
        self.body["errcode"].as_str().unwrap_or("ok")
    }

    #[track_caller]
    pub fn token(&self) -> String {
        assert_eq!(self.status, 200, "{self:?}");
        self.body["authenticatedUserToken"].as_str().unwrap().to_owned()
    }
}

impl Sunbird {
    pub async fn of(server: &Server) -> Self {
        Self { http: server.public().await }
    }

    pub async fn post(&self, route: &str, token: Option<&str>, body: Value) -> Reply {
        let mut request = self.http.request(Method::POST, &format!("/msg/client/v1/{route}")).json(&body);
        if let Some(token) = token {
            request = request.bearer_auth(token);
        }
        let response = request.send().await.unwrap();
        Reply { status: response.status().as_u16(), body: response.json().await.unwrap() }
    }

    pub async fn request_code(&self, address: &str) -> Reply {
        let medium = if address.contains('@') { "email" } else { "sms" };
        let body = json!({"address": address, "clientSecret": fastrand::u64(..).to_string(), "attemptNumber": 1});
        self.post(&format!("identity/code/request?medium={medium}"), None, body).await
    }

    /// The fields that prove a mail address.
    pub async fn proof(&self, smtp: &Smtp, address: &str) -> Value {
        let reply = self.request_code(address).await;
        assert_eq!(reply.status, 200, "{reply:?}");
        json!({"address": address, "sessionId": reply.body["sessionId"], "validationCode": smtp.code(address)})
    }

    /// Signs up with the address `<username>@example.org`, and returns the token.
    pub async fn sign_up(&self, smtp: &Smtp, username: &str) -> String {
        let mut body = self.proof(smtp, &format!("{username}@example.org")).await;
        body["username"] = username.into();
        self.post("register?medium=email", None, body).await.token()
    }

    pub async fn open_login(&self) -> Value {
        self.post("login", None, json!({})).await.body["sessionId"].take()
    }

    pub async fn login(&self, mail_address: &str, token: &str) -> Reply {
        let identity = json!({"medium": "org.sunbird.msg.id.email", "address": mail_address});
        let session = self.open_login().await;
        let body =
            json!({"sessionId": session, "type": "org.sunbird.msg.login.token", "identity": identity, "token": token});
        self.post("login", None, body).await
    }

    /// The login's session, and the URL to send the person to.
    pub async fn begin_oidc(&self, uri: &str) -> (Value, String) {
        let (session, identity) = (self.open_login().await, json!({"medium": "org.sunbird.msg.id.oidc", "uri": uri}));
        let body = json!({"sessionId": session, "type": "org.sunbird.msg.login.oidc", "identity": identity});
        let reply = self.post("login", None, body).await;
        assert_eq!(reply.status, 302, "{reply:?}");
        (session, reply.body["uri"].as_str().unwrap().to_owned())
    }

    pub async fn collect(&self, session: &Value) -> Reply {
        self.post("login", None, json!({"sessionId": session, "type": "org.sunbird.msg.login.oidc"})).await
    }
}
