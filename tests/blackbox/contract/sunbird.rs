//! The cases under `fixtures/sunbird/`.

use serde_json::{Map, Value, json};

use super::case::{Case, Listener, Request};
use super::runner::{Protocol, play_all};
use crate::support::channels::Channels;
use crate::support::oidc::Oidc;
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::sms::Sms;
use crate::support::smtp::Smtp;
use crate::support::sunbird::{Sunbird, public_settings};

struct Peers<'a> {
    oidc: &'a Oidc,
    smtp: Smtp,
    sms: Sms,
    channels: Channels,
}

impl Peers<'_> {
    fn inbox(&self, to: &str) -> Value {
        let messages = if to.contains('@') { self.smtp.mails(to) } else { self.sms.messages(to) };
        json!({"count": messages.len(), "last": messages.last()})
    }
}

impl Protocol for Peers<'_> {
    const LISTENER: Listener = Listener::Public;

    fn prepare(&self, _: &Case, request: &Request) -> Request {
        let in_full =
            |path: &String| if path.starts_with(['/', '$']) { path.clone() } else { format!("/msg/client/v1/{path}") };
        Request { path: request.path.as_ref().map(in_full), ..request.clone() }
    }

    fn placeholder(&self, name: &str, _: &str) -> Option<String> {
        (name == "issuer").then(|| self.oidc.issuer.clone())
    }

    async fn perform(
        &mut self,
        kind: &str,
        keys: &Map<String, Value>,
        _: &Site,
        server: &Server,
    ) -> Result<Value, String> {
        self.channels.authenticate_with(server);
        let (client, text) = (Sunbird::of(server).await, |key: &str| keys[key].as_str().unwrap());
        Ok(match kind {
            "read" => self.inbox(text("to")),
            "get a code" => {
                let session = client.request_code(text("to")).await.body["sessionId"].to_string();
                json!({"session": session, "code": self.inbox(text("to"))["last"]["text"].as_str().map(|text| &text[..6])})
            }
            "sign up" => client.sign_up(&self.smtp, text("username")).await.into(),
            "open a login" => client.open_login().await.to_string().into(),
            "authorize" => self.oidc.authorize(text("url"), keys["subject"].as_str()).await.into(),
            "read frames" => self.channels.take_frames().into(),
            _ => return Err(format!("there is no step {kind:?}")),
        })
    }
}

on_each_store!(every_case_holds, "needs Python servers");
async fn every_case_holds(store: Store) {
    let oidc = Oidc::start().await;
    play_all(store, &Case::all("sunbird"), async |site| {
        let peers = Peers {
            oidc: &oidc,
            smtp: Smtp::start().await,
            sms: Sms::start().await,
            channels: Channels::start().await,
        };
        site.configure(public_settings(json!({
            "registration": "verified", "smtp": peers.smtp.settings, "sms": peers.sms.settings,
            "tinode": peers.channels.settings, "oidc": [oidc.settings(true)],
        })));
        peers
    })
    .await;
}
