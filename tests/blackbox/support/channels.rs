//! Stands in for Tinode's WebSocket. Like Tinode, it checks a login by calling `auth`, and `link` the first time.

use std::sync::{Arc, Mutex, OnceLock};

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_tungstenite::tungstenite::Message;

use super::server::Server;
use super::tinode::{Tinode, outcome, uid};

#[derive(Default)]
struct State {
    authenticator: OnceLock<Tinode>,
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
            while let Ok((stream, _)) = listener.accept().await {
                converse(stream, &shared).await;
            }
        });
        Self { _task: task, state, settings: json!({"url": url, "api_key": "api-key"}) }
    }

    pub fn authenticate_with(&self, server: &Server) {
        self.state.authenticator.get_or_init(|| server.tinode());
    }

    /// The frames about groups since the last call, without their ids.
    pub fn take_frames(&self) -> Vec<Value> {
        std::mem::take(&mut self.state.frames.lock().unwrap())
    }
}

async fn converse(stream: TcpStream, state: &State) -> Option<()> {
    let expected = b"GET /v0/channels?apikey=api-key ";
    let mut start = vec![0; expected.len()];
    stream.peek(&mut start).await.ok().filter(|_| start == expected)?;
    let mut socket = tokio_tungstenite::accept_async(stream).await.ok()?;
    let mut is_logged_in = false;
    while let Message::Text(text) = socket.next().await?.ok()? {
        let mut frame: Value = serde_json::from_str(&text).unwrap();
        let (kind, body) = frame.as_object_mut()?.iter_mut().next()?;
        let id = body.as_object_mut()?.remove("id");
        let code = match kind.as_str() {
            "hi" => 201,
            "login" => {
                is_logged_in = body["scheme"] == "basic" && log_in(state.authenticator.get()?, &body["secret"]).await;
                if is_logged_in { 200 } else { 401 }
            }
            _ if !is_logged_in => 401,
            "sub" if body["set"]["desc"]["public"]["fn"] == "refused" => 403,
            "set" if body["sub"]["user"] == format!("usr{}", uid(403)) => 403,
            _ => 200,
        };
        if !matches!(kind.as_str(), "hi" | "login") {
            state.frames.lock().unwrap().push(frame);
        }
        let unrelated = [json!({"pres": {"topic": "me"}}), json!({"ctrl": {"id": "other", "code": 500}})];
        for reply in unrelated.into_iter().chain([json!({"ctrl": {"id": id, "code": code, "topic": "grpgZ4MS0nPW2s"}})])
        {
            socket.send(Message::text(reply.to_string())).await.ok()?;
        }
    }
    Some(())
}

async fn log_in(authenticator: &Tinode, secret: &Value) -> bool {
    let mut reply = authenticator.call("auth", json!({"secret": secret})).await;
    if reply["newacc"].is_object() {
        let rec = json!({"uid": uid(fastrand::usize(1000..1 << 30))});
        reply = authenticator.call("link", json!({"secret": secret, "rec": rec})).await;
    }
    outcome(&reply) == "ok"
}
