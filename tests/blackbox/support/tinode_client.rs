//! A chat client on Tinode's WebSocket. It talks to a real Tinode and to the stand-in alike.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::stream::SplitSink;
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::task::JoinSet;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, connect_async_tls_with_config};

use super::PATIENCE;
use super::tinode::encode;

/// Opens sessions with one Tinode.
#[derive(Clone)]
pub struct Client {
    url: String,
    ca_file: Option<PathBuf>,
}

impl Client {
    /// `settings` is a value of `public.tinode`.
    pub fn new(settings: &Value) -> Self {
        let [url, api_key] = ["url", "api_key"].map(|key| settings[key].as_str().unwrap());
        Self { url: format!("{url}?apikey={api_key}"), ca_file: settings["ca_file"].as_str().map(PathBuf::from) }
    }

    /// A session that has sent nothing yet.
    pub async fn try_connect(&self) -> Result<Session, Error> {
        let tls = |ca_file: &Path| Arc::new(chatauth_identity::tls::client_config(Some(ca_file)).unwrap());
        let connector = self.ca_file.as_deref().map(tls).map_or(Connector::Plain, Connector::Rustls);
        let connecting = Box::pin(connect_async_tls_with_config(self.url.as_str(), None, true, Some(connector)));
        let (sink, mut stream) = connecting.await?.0.split();
        let ((sender, incoming), mut reader) = (unbounded_channel(), JoinSet::new());
        // Reading is what answers Tinode's pings, without which it drops an idle session.
        reader.spawn(async move {
            while let Some(Ok(message)) = stream.next().await {
                if let Message::Text(text) = message {
                    let _ = sender.send(serde_json::from_str(&text).unwrap());
                }
            }
        });
        Ok(Session { sink, incoming, _reader: reader, unread: Vec::new(), sent: 0, user: String::new() })
    }

    /// A session that has said `hi`.
    pub async fn connect(&self) -> Session {
        let mut session = self.try_connect().await.unwrap();
        assert_eq!(session.request("hi", json!({"ver": "0.22", "ua": "test"})).await.code(), 201);
        session
    }

    /// Signs up in a session of its own. `secret` is `login:password`.
    pub async fn sign_up(&self, secret: &str) -> Reply {
        self.connect().await.sign_up(secret, json!({})).await
    }

    /// Logs in, in a session of its own.
    pub async fn login(&self, secret: &str) -> Reply {
        self.connect().await.login(secret).await
    }

    /// Logs in as a client that comes back does: with the token that Tinode gave it at `earlier`.
    pub async fn reconnect(&self, earlier: &Reply) -> Reply {
        self.connect().await.request("login", json!({"scheme": "token", "secret": earlier.param("token")})).await
    }

    /// A session that must get logged in.
    pub async fn session(&self, secret: &str) -> Session {
        let mut session = self.connect().await;
        session.login(secret).await.user();
        session
    }
}

/// The body of the `ctrl` or `meta` that answers a request.
#[derive(Debug)]
pub struct Reply(pub Value);

impl Reply {
    #[track_caller]
    pub fn code(&self) -> u64 {
        self.0["code"].as_u64().unwrap_or_else(|| panic!("no code in {self:?}"))
    }

    #[track_caller]
    pub fn param(&self, name: &str) -> &str {
        self.0["params"][name].as_str().unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }

    /// `usr…`, of a login or a sign-up that must have succeeded.
    #[track_caller]
    pub fn user(&self) -> &str {
        assert_eq!(self.code(), 200, "{self:?}");
        self.param("user")
    }
}

pub struct Session {
    sink: SplitSink<WebSocketStream<MaybeTlsStream<TcpStream>>, Message>,
    incoming: UnboundedReceiver<Value>,
    _reader: JoinSet<()>,
    /// Frames that came while another was awaited.
    unread: Vec<Value>,
    sent: u32,
    /// `usr…`, once `login` or `sign_up` has succeeded.
    pub user: String,
}

impl Session {
    /// Sends any frame as it is.
    pub async fn send(&mut self, frame: &Value) {
        self.sink.send(Message::text(frame.to_string())).await.unwrap();
    }

    /// Sends `{kind: body}` with an id, and returns the first reply that has it.
    pub async fn request(&mut self, kind: &str, body: Value) -> Reply {
        self.request_with(kind, body, Value::Null).await
    }

    /// The same with `extra`, such as `{"obo": "usr…"}`.
    pub async fn request_with(&mut self, kind: &str, mut body: Value, extra: Value) -> Reply {
        self.sent += 1;
        let id = json!(self.sent.to_string());
        body["id"] = id.clone();
        self.send(&if extra.is_null() { json!({kind: body}) } else { json!({kind: body, "extra": extra}) }).await;
        let mut frame = self.wait_for(|frame| frame["ctrl"]["id"] == id || frame["meta"]["id"] == id).await;
        let kind = if frame["meta"].is_object() { "meta" } else { "ctrl" };
        Reply(frame[kind].take())
    }

    /// `None` if the session is closed.
    pub async fn try_request(&mut self, kind: &str, mut body: Value) -> Option<Reply> {
        self.sent += 1;
        let id = json!(self.sent.to_string());
        body["id"] = id.clone();
        self.sink.send(Message::text(json!({kind: body}).to_string())).await.ok()?;
        while self.receive().await {
            let last = self.unread.last()?;
            if let Some(reply) = [&last["ctrl"], &last["meta"]].into_iter().find(|reply| reply["id"] == id) {
                return Some(Reply(reply.clone()));
            }
        }
        None
    }

    /// Whether Tinode still answers as to someone who is logged in.
    pub async fn is_open(&mut self) -> bool {
        let reply = self.try_request("get", json!({"topic": "me", "what": "desc"})).await;
        reply.is_some_and(|reply| reply.0["code"] != 401)
    }

    /// Takes the first such frame, whether it has come already or not.
    pub async fn wait_for(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            if let Some(place) = self.unread.iter().position(&wanted) {
                return self.unread.remove(place);
            }
            assert!(self.receive().await, "Tinode closed the session after {:?}", self.unread);
        }
    }

    /// Waits for Tinode to close the session, and returns the frames that nobody took.
    pub async fn closed(mut self) -> Vec<Value> {
        while self.receive().await {}
        self.unread
    }

    /// Waits for Tinode to say `evicted` and close the session.
    pub async fn evicted(mut self) {
        self.wait_for(|frame| frame["ctrl"]["code"] == 205 && frame["ctrl"]["text"] == "evicted").await;
        self.closed().await;
    }

    /// `more` has further keys of `acc`, such as `tags` or `cred`.
    pub async fn sign_up(&mut self, secret: &str, mut more: Value) -> Reply {
        (more["user"], more["login"]) = ("new".into(), true.into());
        self.authenticate("acc", secret, more).await
    }

    pub async fn login(&mut self, secret: &str) -> Reply {
        self.authenticate("login", secret, json!({})).await
    }

    /// `secret` is `:password`, or `login:password` to change both.
    pub async fn change_secret(&mut self, secret: &str) -> Reply {
        self.request("acc", json!({"scheme": "basic", "secret": encode(secret)})).await
    }

    /// One's own user, or as root anyone.
    pub async fn delete_user(&mut self, user: &str) -> Reply {
        self.request("del", json!({"what": "user", "user": user, "hard": true})).await
    }

    /// As root. `status` is `susp` or `ok`.
    pub async fn set_status(&mut self, user: &str, status: &str) -> Reply {
        self.request("acc", json!({"user": user, "status": status})).await
    }

    pub async fn attach(&mut self, topic: &str) -> Reply {
        self.request("sub", json!({"topic": topic})).await
    }

    /// The `desc`, `sub` or `tags` of a topic, which is attached if it can be. `Null` if there is none.
    pub async fn get(&mut self, topic: &str, what: &str) -> Value {
        if !topic.starts_with("usr") {
            self.attach(topic).await;
        }
        self.request("get", json!({"topic": topic, "what": what})).await.0[what].take()
    }

    /// The users and groups that a search finds.
    pub async fn find(&mut self, query: &str) -> Vec<String> {
        self.attach("fnd").await;
        self.request("set", json!({"topic": "fnd", "desc": {"public": query}})).await;
        let found = self.get("fnd", "sub").await;
        let name = |found: &Value| found["user"].as_str().or(found["topic"].as_str()).unwrap().to_owned();
        found.as_array().into_iter().flatten().map(name).collect()
    }

    async fn authenticate(&mut self, kind: &str, secret: &str, mut body: Value) -> Reply {
        (body["scheme"], body["secret"]) = ("basic".into(), encode(secret).into());
        let reply = self.request(kind, body).await;
        if reply.code() == 200 {
            reply.user().clone_into(&mut self.user);
        }
        reply
    }

    /// Whether a frame came, rather than the end.
    async fn receive(&mut self) -> bool {
        let frame = tokio::time::timeout(PATIENCE, self.incoming.recv()).await;
        let frame = frame.unwrap_or_else(|_| panic!("Tinode went silent after {:?}", self.unread));
        frame.map(|frame| self.unread.push(frame)).is_some()
    }
}
