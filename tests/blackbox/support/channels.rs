//! Stands in for Tinode's WebSocket. Like Tinode, it checks a login by calling `auth`, and `link` the first time.
//! The cases in `tinode/both.rs` are played against this and a real Tinode, which keeps the two alike.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_tungstenite::tungstenite::Message;

use super::server::Server;
use super::tinode::{Tinode, outcome, uid};

#[derive(Default)]
struct State {
    authenticator: OnceLock<Tinode>,
    wants_address: AtomicBool,
    frames: Mutex<Vec<Value>>,
}

/// It refuses a group named `refused`, and invitations to the user `uid(403)`.
pub struct Channels {
    _task: JoinSet<()>,
    state: Arc<State>,
    /// The value of `public.tinode`.
    pub settings: Value,
}

impl Channels {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("ws://{}/v0/channels", listener.local_addr().unwrap());
        let (state, mut task) = (Arc::new(State::default()), JoinSet::new());
        let shared = Arc::clone(&state);
        task.spawn(async move {
            let mut sessions = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                sessions.spawn(converse(stream, Arc::clone(&shared)));
            }
        });
        Self { _task: task, state, settings: json!({"url": url, "api_key": "api-key"}) }
    }

    pub fn authenticate_with(&self, server: &Server) {
        self.state.authenticator.get_or_init(|| server.tinode());
    }

    /// As with `"required": ["auth"]` under `acc_validation`.
    pub fn require_address(&self) {
        self.state.wants_address.store(true, Ordering::Relaxed);
    }

    /// The frames about groups since the last call, without their ids.
    pub fn take_frames(&self) -> Vec<Value> {
        std::mem::take(&mut self.state.frames.lock().unwrap())
    }
}

async fn converse(mut stream: TcpStream, state: Arc<State>) -> Option<()> {
    let expected = b"GET /v0/channels?apikey=api-key ";
    let mut start = vec![0; expected.len()];
    stream.peek(&mut start).await.ok()?;
    if start != expected {
        // Closing with the request unread would reset the connection before the answer is seen.
        let _request = stream.read(&mut [0; 4096]).await;
        return stream.write_all(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n").await.ok();
    }
    let mut socket = tokio_tungstenite::accept_async(stream).await.ok()?;
    let (mut has_greeted, mut is_logged_in) = (false, false);
    while let Message::Text(text) = socket.next().await?.ok()? {
        let mut frame: Value = serde_json::from_str(&text).unwrap();
        let (kind, body) = frame.as_object_mut()?.iter_mut().next()?;
        let id = body.as_object_mut()?.remove("id");
        let mut ctrl = match kind.as_str() {
            "hi" => json!({"code": 201}),
            _ if !has_greeted => json!({"code": 409}),
            "login" if is_logged_in => json!({"code": 409}),
            "login" if body["scheme"] == "basic" => log_in(&state, &body["secret"]).await,
            _ if !is_logged_in => json!({"code": 401}),
            "sub" if body["set"]["desc"]["public"]["fn"] == "refused" => json!({"code": 403}),
            "set" if body["sub"]["user"] == format!("usr{}", uid(403)) => json!({"code": 403}),
            _ => json!({"code": 200, "topic": "grpgZ4MS0nPW2s"}),
        };
        ctrl["id"] = json!(id);
        match kind.as_str() {
            "hi" => has_greeted = true,
            "login" => is_logged_in |= ctrl["code"] == 200,
            _ => state.frames.lock().unwrap().push(frame),
        }
        let unrelated = [json!({"pres": {"topic": "me"}}), json!({"ctrl": {"id": "other", "code": 500}})];
        for reply in unrelated.into_iter().chain([json!({"ctrl": ctrl})]) {
            socket.send(Message::text(reply.to_string())).await.ok()?;
        }
    }
    Some(())
}

/// The `ctrl` that answers a login.
async fn log_in(state: &State, secret: &Value) -> Value {
    let authenticator = state.authenticator.get().unwrap();
    let mut reply = authenticator.call("auth", json!({"secret": secret})).await;
    if reply["newacc"].is_object() {
        reply["rec"]["uid"] = uid(fastrand::usize(1000..1 << 30)).into();
        reply["err"] = authenticator.call("link", json!({"secret": secret, "rec": reply["rec"]})).await["err"].take();
    }
    let rec = &reply["rec"];
    let lacks_address = state.wants_address.load(Ordering::Relaxed)
        && rec["authlvl"] == "auth"
        && !rec["features"].as_str().is_some_and(|features| features.contains('V'));
    let code = match outcome(&reply) {
        "ok" if reply["byteval"].is_string() => return json!({"code": 300, "params": {"challenge": reply["byteval"]}}),
        "ok" if lacks_address => return json!({"code": 300, "params": {"cred": ["email"]}}),
        "ok" => {
            let user = format!("usr{}", rec["uid"].as_str().unwrap());
            return json!({"code": 200, "params": {"user": user, "authlvl": rec["authlvl"]}});
        }
        "malformed" => 400,
        "failed" | "expired" => 401,
        "denied" => 403,
        "duplicate value" => 409,
        _ => 500,
    };
    json!({"code": code})
}
