//! What the plugin costs a real Tinode and chatauth, and how soon a sign-out closes a socket.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::load::Round;
use crate::report;
use crate::support::real_tinode::RealTinode;
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::tinode_client::Reply;

const USERS: usize = 10_000;
const CLIENTS: usize = 8;
const ROUNDS: usize = 9;
const ROUND_LENGTH: Duration = Duration::from_secs(3);
const QUIET_TIME: Duration = Duration::from_secs(30);
const SIGN_OUTS: usize = 10;

struct Chat {
    tinode: RealTinode,
    server: Server,
    site: Site,
    logins: Vec<Reply>,
    /// Whose turn it is to reconnect.
    next: Cell<usize>,
}

pub async fn run() {
    if std::env::var_os("TINODE_BIN_DIR").is_none() || std::env::var_os("TEST_POSTGRES_URL").is_none() {
        return report::row("left out", "it needs TINODE_BIN_DIR, and scripts/with-postgres");
    }
    let mut without = Chat::start(json!({})).await;
    let mut with = Chat::start(json!({"tinode": {"plugin": {"listen": "127.0.0.1:0"}}})).await;
    let [less, more] = [&without, &with].map(|chat| chat.server.memory_mib("VmRSS"));
    report::target("memory at rest", format!("{more:.1} MiB against {less:.1} MiB"), "2 MiB more", more - less <= 2.0);
    without.sign_up().await;
    with.sign_up().await;

    let (mut theirs, mut ours) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        theirs.push(without.reconnects().await);
        ours.push(with.reconnects().await);
    }
    report::rounds("reconnects without the plugin", &theirs);
    report::rounds("with the plugin", &ours);
    report::ratio("ratio", &ours, &theirs, 0.8);

    // Only with the plugin do reconnects reach the store, whose cache then fills.
    sleep(QUIET_TIME).await;
    let [less, more] = [&without, &with].map(|chat| chat.server.memory_mib("RssAnon"));
    report::row("heap after the reconnects", format!("{more:.1} MiB against {less:.1} MiB"));

    let mut delays = Vec::new();
    for number in 0..SIGN_OUTS {
        let (session, login) = (with.tinode.client().session(&secret(number)).await, format!("user{number}"));
        let (started, command) = (Instant::now(), ["account", "sign-out", &login]);
        let closed = async {
            session.evicted().await;
            started.elapsed()
        };
        delays.push(tokio::join!(closed, with.site.run(&command)).0);
    }
    report::latencies("sign-out to closed socket", &delays);
    let slowest = delays.into_iter().max().unwrap();
    report::target("the slowest", format!("{slowest:.1?}"), "3 s", slowest <= Duration::from_secs(3));
}

fn secret(number: usize) -> String {
    format!("user{number}:correct horse battery")
}

impl Chat {
    async fn start(settings: Value) -> Self {
        let mut tinode = RealTinode::new();
        let site = Site::new().with(json!({"sync": {"interval": "1h", "tinode": tinode.settings()}})).with(settings);
        let server = site.start().await;
        tinode.paste(&server.greeting());
        tinode.start().await;
        site.run(&["sync", "run"]).await.success();
        Self { tinode, server, site, logins: Vec::new(), next: Cell::new(0) }
    }

    async fn sign_up(&mut self) {
        let client = self.tinode.client();
        let sign_ups = (0..USERS).map(async |number| client.sign_up(&secret(number)).await);
        self.logins = stream::iter(sign_ups).buffered(CLIENTS).collect().await;
    }

    /// Each opens a WebSocket and says `hi`, as an app does.
    async fn reconnects(&self) -> Round {
        let (client, started) = (self.tinode.client(), Instant::now());
        let repeat = async |_| {
            let mut latencies = Vec::new();
            while started.elapsed() < ROUND_LENGTH {
                let (login, begun) = (&self.logins[self.next.replace(self.next.get() + 1) % USERS], Instant::now());
                assert_eq!(client.reconnect(login).await.user(), login.user());
                latencies.push(begun.elapsed());
            }
            latencies
        };
        let latencies = join_all((0..CLIENTS).map(repeat)).await.concat();
        Round { latencies, elapsed: started.elapsed() }
    }
}
