//! Strangers flood the console and the public listener of a service with 256 MiB and 1,024 open files.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::task::JoinSet;

use crate::support::burst::allow_open_files;
use crate::support::raw::{self, Connection};
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode::{outcome, uid};
use crate::support::visitor::{ORIGIN, Visitor};
use crate::support::{PATIENCE, assert_contains, eventually};

const PROXY: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 99);
/// Of each listener for visitors, with 1,024 files.
const MOST_CONNECTIONS: usize = 128;
const PER_ADDRESS: usize = 64;

struct Small {
    site: Site,
    server: Server,
    console: SocketAddr,
    public: SocketAddr,
}

impl Small {
    async fn start(site: Site) -> Self {
        allow_open_files(8192);
        let listener = json!({
            "listen": "127.0.0.1:0", "base_url": ORIGIN, "trusted_proxies": [PROXY], "requests_per_minute": 10_000_000,
        });
        let site = site.with(json!({"console": listener, "public": listener, "throttle": {"enabled": false}}));
        let site = site.with(json!({"public": {"server_name": "example.org"}, "passwords": {"threads": 2}}));
        let server = Server::start(site.command_under(&["prlimit", "--nofile=1024"], &["serve"])).await;
        server.tinode().sign_up(&uid(1), "alice:alice123").await;
        server.tinode().sign_up(&uid(2), "bob:bob12345").await;
        Self { console: server.console_address().await, public: server.public_address().await, site, server }
    }

    async fn assert_chat_works(&self) {
        for command in ["suspend", "resume"] {
            assert_eq!(self.server.tinode().auth("alice:alice123").await["rec"]["uid"], uid(1));
            assert_eq!(outcome(&self.server.tinode().auth("alice:mistyped").await), "failed");
            self.site.run(&["account", command, "bob"]).await.success();
            assert_eq!(outcome(&self.server.tinode().auth("bob:bob12345").await) == "ok", command == "resume");
        }
    }

    /// Each sender connects from its address, sends its bytes again and again, and never reads.
    async fn flood(&self, senders: Vec<(Ipv4Addr, SocketAddr, String)>) {
        let (mut flood, (sent, mut first_sends)) = (JoinSet::new(), tokio::sync::mpsc::unbounded_channel());
        let count = senders.len();
        for (from, to, bytes) in senders {
            let sent = sent.clone();
            flood.spawn(async move {
                let mut stream = connect(from, to).await;
                sent.send(()).unwrap();
                while stream.write_all(bytes.as_bytes()).await.is_ok() {
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
            });
        }
        for _ in 0..count {
            first_sends.recv().await;
        }
        self.assert_chat_works().await;
        flood.shutdown().await;
        for (address, path) in [(self.console, "/login"), (self.public, "/_matrix/client/v3/login")] {
            let is_back =
                async || status(&mut connect(Ipv4Addr::LOCALHOST, address).await, &raw::get(path)).await == 200;
            eventually(path, async || is_back().await.then_some(())).await;
        }
    }
}

async fn connect(from: Ipv4Addr, to: SocketAddr) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind((from, 0).into()).unwrap();
    socket.connect(to).await.unwrap()
}

fn stranger(number: usize) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 1, u8::try_from(number % 200 + 1).unwrap())
}

/// 0 if the connection ends without an answer.
async fn status(stream: &mut TcpStream, request: &str) -> u16 {
    let mut start = [0; 12];
    let _ = stream.write_all(request.as_bytes()).await;
    let read = tokio::time::timeout(PATIENCE, stream.read_exact(&mut start)).await.unwrap();
    read.map_or(0, |_| str::from_utf8(&start[9..]).unwrap().parse().unwrap())
}

fn post(path: &str, headers: &str, body: &str) -> String {
    format!("POST {path} HTTP/1.1\r\nHost: localhost\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
}

fn guess_at_matrix(headers: &str, padding: &str) -> String {
    let body = format!(
        r#"{{"type": "m.login.password", "user": "nobody{}", "password": "x", "x": [{padding}0]}}"#,
        fastrand::u32(..)
    );
    post("/_matrix/client/v3/login", headers, &body)
}

#[tokio::test]
async fn chat_logins_and_suspensions_go_on_through_every_flood() {
    let small = Small::start(Site::new().with_real_hash()).await;
    let (console, public, mut visitor) = (small.console, small.public, Visitor::new(&[small.console]));
    visitor.get("/login").await;
    let guess_at_console = |number: usize| {
        let headers =
            format!("Origin: {ORIGIN}\r\nCookie: {}\r\nX-Forwarded-For: 203.0.113.{}\r\n", visitor.cookie, number % 2);
        post("/login", &headers, &format!("login=nobody{number}&password=x&csrf={}", visitor.form_token))
    };
    let on_both = |count, bytes: String| {
        (0..count).map(|at| (stranger(at / 2), [console, public][at % 2], bytes.clone())).collect()
    };
    let long_query = |length| raw::get(&format!("/account?{}", "!".repeat(length)));

    let floods: [Vec<_>; 9] = [
        on_both(1200, String::new()),
        on_both(300, long_query(60_000)),
        on_both(300, long_query(16_000)),
        on_both(300, raw::get("/").repeat(2000)),
        on_both(300, format!("GET / HTTP/1.1\r\nHost: localhost\r\nCookie: {}", "x".repeat(120_000))),
        (0..300)
            .map(|at| {
                (
                    stranger(at),
                    [console, public][at % 2],
                    if at % 2 == 0 {
                        post("/login", &format!("Origin: {ORIGIN}\r\n"), &"x".repeat(1_000_000))
                    } else {
                        guess_at_matrix("", &r#"{"":0},"#.repeat(140_000))
                    },
                )
            })
            .collect(),
        (0..150).map(|at| (stranger(at), public, guess_at_matrix("", &r#"{"":0},"#.repeat(2000)))).collect(),
        (0..1190).map(|at| (stranger(0), console, guess_at_console(at))).collect(),
        (0..150)
            .flat_map(|at| [(PROXY, console, guess_at_console(at)), (stranger(at), public, guess_at_matrix("", ""))])
            .collect(),
    ];
    for flood in floods {
        small.flood(flood).await;
    }

    assert_eq!(small.server.http().get("/readyz").await.status, 200);
    Visitor::new(&[console]).sign_in("alice", "alice123").await.leads_to("/account");
    assert!(small.server.peak_memory_mib() < 200.0, "{} MiB", small.server.peak_memory_mib());
}

#[tokio::test]
async fn past_each_limit_comes_a_refusal_that_names_it() {
    let small = Small::start(Site::new()).await;
    let (page, mut open) = (raw::get("/healthz"), Vec::new());
    for listener in [small.console, small.public, small.server.address] {
        let answer = Connection::open(listener).await.exchange(&raw::get(&format!("/?{}", "!".repeat(60_000)))).await;
        assert_eq!((answer.status, answer.body.as_str()), (414, "The URL is longer than 16 KiB.\n"));
        let cookie = format!("GET / HTTP/1.1\r\nHost: localhost\r\nCookie: {}\r\n\r\n", "x".repeat(40_000));
        assert_eq!(Connection::open(listener).await.exchange(&cookie).await.status, 431);
    }
    for listener in [small.console, small.public] {
        let mut try_from = async |from| {
            open.push(connect(from, listener).await);
            status(open.last_mut().unwrap(), &page).await
        };
        for number in 0..MOST_CONNECTIONS {
            assert_eq!(try_from(stranger(number / PER_ADDRESS)).await, 404);
            if number + 1 == PER_ADDRESS {
                assert_eq!(try_from(stranger(0)).await, 429);
            }
        }
        assert_eq!(try_from(stranger(9)).await, 503);
    }
    assert_contains(small.server.logs(), "refusing connections");
    small.assert_chat_works().await;
}

#[tokio::test]
async fn behind_a_proxy_one_address_has_few_requests_under_way_and_others_are_served() {
    let small = Small::start(Site::new()).await;
    let from = |address: &str| guess_at_matrix(&format!("X-Forwarded-For: {address}\r\nExpect: 100-continue\r\n"), "");
    let mut waiting = Vec::new();
    for _ in 0..PER_ADDRESS {
        waiting.push(connect(PROXY, small.public).await);
        // The body never comes.
        assert_eq!(status(waiting.last_mut().unwrap(), from("203.0.113.1").split_once('{').unwrap().0).await, 100);
    }
    for (address, expected) in [("203.0.113.1", 429), ("203.0.113.2", 403)] {
        let request = from(address).replace("Expect: 100-continue\r\n", "");
        assert_eq!(status(&mut connect(PROXY, small.public).await, &request).await, expected);
    }
}

#[tokio::test]
async fn a_moment_without_free_files_does_not_stop_the_store() {
    let small = Small::start(Site::new()).await;
    let pid = Pid::from_raw(small.server.pid().try_into().unwrap());
    let limit_files =
        |files| prlimit(pid, Resource::Nofile, Rlimit { current: Some(files), maximum: Some(1024) }).unwrap();
    let mut connection = Connection::open(small.server.address).await;
    connection.exchange(&raw::get("/healthz")).await;

    limit_files(3);
    connection.write(&raw::post("/del", &json!({"rec": {"uid": uid(2)}}))).await;
    tokio::time::sleep(Duration::from_millis(300)).await;
    limit_files(1024);

    assert_eq!(connection.read().await.body, "{}");
    small.server.tinode().sign_up(&uid(3), "carol:carol123").await;
}

#[tokio::test]
async fn an_address_with_many_passwords_waiting_is_refused_at_once() {
    let small =
        Small::start(Site::new().with_real_hash().with(json!({"passwords": {"argon2": {"iterations": 8}}}))).await;
    let guess = async |_| status(&mut connect(stranger(0), small.public).await, &guess_at_matrix("", "")).await;
    let statuses = futures_util::future::join_all((0..PER_ADDRESS - 1).map(guess)).await;
    assert!(statuses.contains(&429) && statuses.iter().all(|status| [403, 429].contains(status)), "{statuses:?}");
}
