//! Far more logins at once than the server can hash, with cheap requests going on beside them.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::json;
use tokio::task::JoinSet;

use super::decoder;
use super::http::Response;
use super::raw::{self, Connection};
use super::server::Server;
use super::site::Site;
use super::tinode::{encode, outcome, uid};

pub const LOGINS: usize = 2000;
const PROBE_INTERVAL: Duration = Duration::from_millis(10);

/// Each list holds times from a request to its answer.
pub struct Burst {
    pub server: Server,
    pub accepted: Vec<Duration>,
    pub shed: Vec<Duration>,
    /// Asked and answered while logins were waiting, each on a new connection.
    pub rtagns: Vec<Duration>,
    pub healthz: Vec<Duration>,
}

pub fn secret(number: usize) -> String {
    format!("user{number}:password{number}")
}

impl Burst {
    /// Starts a server and floods it. Panics on any answer but the right uid or `internal`.
    pub async fn against(site: &Site, accounts: usize) -> Self {
        // Before the start, so that the server inherits the limit.
        allow_open_files(4 * LOGINS as u64);
        let server = site.start().await;
        let address = server.address;
        for account in 0..accounts {
            server.tinode().sign_up(&uid(account), &secret(account)).await;
        }

        // Decoded once: compiling the login pattern takes longer than a login, and would skew the times.
        let (ask_tags, ask_health) = (raw::post("/rtagns", &json!({})), raw::get("/healthz"));
        let usual_tags = Connection::open(address).await.exchange(&ask_tags).await;
        let usual_health = Connection::open(address).await.exchange(&ask_health).await;
        assert_eq!(outcome(&decoder::accept("rtagns", &usual_tags)), "ok");
        assert_eq!(usual_health.status, 200);

        let mut logins = JoinSet::new();
        for number in 0..LOGINS {
            logins.spawn(log_in(address, number % accounts));
        }
        let logins = tokio::spawn(logins.join_all());

        let (mut rtagns, mut healthz) = (Vec::new(), Vec::new());
        loop {
            let (tags, health) =
                tokio::join!(probe(address, &ask_tags, &usual_tags), probe(address, &ask_health, &usual_health));
            if logins.is_finished() {
                break;
            }
            rtagns.push(tags);
            healthz.push(health);
            tokio::time::sleep(PROBE_INTERVAL).await;
        }

        let (mut accepted, mut shed) = (Vec::new(), Vec::new());
        for answer in logins.await.unwrap() {
            match answer {
                Answer::Accepted(wait) => accepted.push(wait),
                Answer::Shed(wait) => shed.push(wait),
            }
        }
        Self { server, accepted, shed, rtagns, healthz }
    }
}

enum Answer {
    Accepted(Duration),
    Shed(Duration),
}

async fn log_in(address: SocketAddr, account: usize) -> Answer {
    let request = raw::post("/auth", &json!({"secret": encode(&secret(account))}));
    let started = Instant::now();
    let response = Connection::open(address).await.exchange(&request).await;
    let wait = started.elapsed();
    let reply = decoder::accept("auth", &response);
    if outcome(&reply) == "internal" {
        return Answer::Shed(wait);
    }
    assert_eq!(reply["rec"]["uid"], uid(account), "{reply}");
    Answer::Accepted(wait)
}

async fn probe(address: SocketAddr, request: &str, expected: &Response) -> Duration {
    let started = Instant::now();
    let response = Connection::open(address).await.exchange(request).await;
    assert_eq!(response, *expected);
    started.elapsed()
}

pub fn allow_open_files(wanted: u64) {
    let limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < wanted) {
        setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit })
            .unwrap_or_else(|error| panic!("cannot allow {wanted} open files: {error}"));
    }
}
