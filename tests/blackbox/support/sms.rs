//! Stands in for an operator's SMS webhook.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

/// The webhook answers 500 for this number.
pub const UNREACHABLE: &str = "+4915100000500";

pub struct Sms {
    _task: JoinSet<()>,
    taken: Arc<Mutex<Vec<Value>>>,
    is_down: Arc<AtomicBool>,
    /// The value of `public.sms`.
    pub settings: Value,
}

impl Sms {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/send", listener.local_addr().unwrap());
        let (taken, mut task) = (Arc::new(Mutex::default()), JoinSet::new());
        let is_down = Arc::new(AtomicBool::new(false));
        let (list, down) = (Arc::clone(&taken), Arc::clone(&is_down));
        task.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                answer(BufReader::new(stream), &list, down.load(Ordering::SeqCst)).await.unwrap();
            }
        });
        Self { _task: task, taken, is_down, settings: json!({"webhook_url": url, "bearer_token": "webhook-token"}) }
    }

    /// While it is down, the webhook answers 500 for every number.
    pub fn set_down(&self, is_down: bool) {
        self.is_down.store(is_down, Ordering::SeqCst);
    }

    /// What was posted for this number, oldest first: `to`, `code` and `text`.
    pub fn messages(&self, to: &str) -> Vec<Value> {
        self.taken.lock().unwrap().iter().filter(|message| message["to"] == to).cloned().collect()
    }
}

async fn answer(mut stream: BufReader<TcpStream>, taken: &Mutex<Vec<Value>>, is_down: bool) -> std::io::Result<()> {
    let mut head = String::new();
    while stream.read_line(&mut head).await? > 2 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
    let mut body = vec![0; length.parse().unwrap()];
    stream.read_exact(&mut body).await?;
    let message: Value = serde_json::from_slice(&body)?;
    let status = if !head.contains("authorization: Bearer webhook-token\r\n") {
        "401 Unauthorized"
    } else if is_down || message["to"] == UNREACHABLE {
        "500 Internal Server Error"
    } else {
        taken.lock().unwrap().push(message);
        "200 OK"
    };
    stream.write_all(format!("HTTP/1.1 {status}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").as_bytes()).await
}
