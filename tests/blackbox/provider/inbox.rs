//! A client that takes logouts.

use std::sync::atomic::{AtomicU16, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::{Provider, client};
use crate::support::eventually;
use crate::support::site::Store;
use crate::support::visitor::ORIGIN;
use crate::sync::run;

pub(super) const BYE: &str = "https://chat.example.org/bye";

/// Takes logout tokens, so that their claims can be read. The test with Synapse shows that a real client accepts them.
pub(super) struct Inbox {
    pub(super) url: String,
    pub(super) status: Arc<AtomicU16>,
    pub(super) accepted: Arc<Mutex<Vec<String>>>,
    pub(super) requests: Arc<AtomicUsize>,
    /// How long it takes over each request.
    pub(super) delay_millis: Arc<AtomicU64>,
    /// The sign-ins whose logouts were expected so far. Each may come again.
    ended: Mutex<Vec<Value>>,
    _task: JoinSet<()>,
}

impl Inbox {
    pub(super) async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/logout", listener.local_addr().unwrap());
        let (status, accepted, mut task) =
            (Arc::new(AtomicU16::new(200)), Arc::<Mutex<Vec<_>>>::default(), JoinSet::new());
        let (answer, tokens) = (Arc::clone(&status), Arc::clone(&accepted));
        let (requests, delay_millis) = (Arc::<AtomicUsize>::default(), Arc::<AtomicU64>::default());
        let (count, delay) = (Arc::clone(&requests), Arc::clone(&delay_millis));
        task.spawn(async move {
            while let Ok((mut stream, _)) = listener.accept().await {
                let mut request = Vec::new();
                let token = |request: &[u8]| {
                    let (head, body) = str::from_utf8(request).ok()?.split_once("\r\n\r\n")?;
                    let is_whole = head.lines().any(|line| line == format!("content-length: {}", body.len()));
                    Some(body.strip_prefix("logout_token=").filter(|_| is_whole)?.to_owned())
                };
                while token(&request).is_none() && stream.read_buf(&mut request).await.is_ok_and(|length| length > 0) {}
                count.fetch_add(1, Ordering::Relaxed);
                tokio::time::sleep(Duration::from_millis(delay.load(Ordering::Relaxed))).await;
                let status = answer.load(Ordering::Relaxed);
                tokens.lock().unwrap().extend(token(&request).filter(|_| status == 200));
                let _ = stream.write_all(format!("HTTP/1.1 {status} X\r\nContent-Length: 0\r\n\r\n").as_bytes()).await;
            }
        });
        Self { url, status, accepted, requests, delay_millis, ended: Mutex::default(), _task: task }
    }

    /// Waits for the logouts of just these sign-ins.
    pub(super) async fn expect(&self, provider: &Provider, ended: &[&Value]) {
        let mut missing = ended.to_vec();
        self.ended.lock().unwrap().extend(missing.iter().copied().cloned());
        let ended = self.ended.lock().unwrap().clone();
        while !missing.is_empty() {
            let token = eventually("a logout", async || self.accepted.lock().unwrap().pop()).await;
            let claims = provider.verified(&token).await;
            let id_token =
                ended.iter().find(|id_token| id_token["sid"] == claims["sid"]).unwrap_or_else(|| panic!("{claims}"));
            assert_eq!(
                (&claims["iss"], &claims["aud"], &claims["sub"]),
                (&json!(ORIGIN), &json!("chat"), &id_token["sub"])
            );
            assert_eq!(claims["events"], json!({"http://schemas.openid.net/event/backchannel-logout": {}}));
            assert!(
                claims["jti"].is_string()
                    && claims["exp"].as_u64() > claims["iat"].as_u64()
                    && claims.get("nonce").is_none()
            );
            missing.retain(|id_token| id_token["sid"] != claims["sid"]);
        }
        run(&provider.site).await;
        let rest = std::mem::take(&mut *self.accepted.lock().unwrap());
        for token in rest {
            let claims = provider.verified(&token).await;
            assert!(ended.iter().any(|id_token| id_token["sid"] == claims["sid"]), "{claims}");
        }
    }
}

pub(super) async fn start(store: Store) -> (Provider, Inbox) {
    let inbox = Inbox::start().await;
    let chat =
        client(json!({"name": "Chat <1>", "backchannel_logout_uri": inbox.url, "post_logout_redirect_uris": [BYE]}));
    let provider = Provider::start(store, json!({"provider": {"clients": [chat]}})).await;
    provider.add_alice().await;
    (provider, inbox)
}
