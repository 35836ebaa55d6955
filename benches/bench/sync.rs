//! Sync between a real slapd and a real Tinode: what a run costs, and how long a leaver stays.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::load::{self, Round};
use crate::report;
use crate::support::ldap::{PASSWORD, delete, own_address, secret};
use crate::support::raw::{self, Connection};
use crate::support::real_tinode::{RealTinode, UID_KEY};
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::slapd::{Options, Slapd, person, user_dn};
use crate::support::tinode::{Router, encode, uid_and_secret};
use crate::uid_key::UidKey;

pub const SIZES: [usize; 2] = [10_000, 100_000];
const IN_THE_ROOM: usize = 100;
const WORKERS: usize = 16;
const ROUNDS: usize = 3;
const TARGET_LOGINS: f64 = 0.8;
/// A prime, so that logins visit every user.
const STRIDE: usize = 7919;

pub struct Company {
    pub site: Site,
    pub slapd: Slapd,
    pub tinode: RealTinode,
    users: usize,
}

pub fn has_tinode() -> bool {
    let has_tinode = std::env::var_os("TINODE_BIN_DIR").is_some() && std::env::var_os("TEST_POSTGRES_URL").is_some();
    if !has_tinode {
        report::row("left out", "it needs TINODE_BIN_DIR, and scripts/with-postgres");
    }
    has_tinode
}

pub async fn run() {
    for users in SIZES.into_iter().take_while(|_| has_tinode()) {
        report::row("users", users);
        let mut company = Company::of(users).await;
        company.measure_runs().await;
        company.measure_delays().await;
    }
}

pub fn login(number: usize) -> String {
    format!("user{number}")
}

impl Company {
    /// Everyone is in the directory and in Tinode, and is linked.
    pub async fn of(users: usize) -> Self {
        let entry = |number| {
            [person(&user_dn(&login(number)), &login(number), PASSWORD), format!("displayName: User {number}\n\n")]
        };
        let ldif: String = (0..users).flat_map(entry).collect();
        let slapd = Slapd::with(Options {
            ldif: &ldif,
            bare: true,
            syncprov: true,
            database: "sizelimit unlimited",
            ..Options::default()
        })
        .await;
        let (address, mut tinode) = (format!("{}:15000", own_address()), RealTinode::new());
        tinode.database.sql(&format!(
            r#"INSERT INTO users (id, createdat, updatedat, access, public, tags)
               SELECT n + 1, now(), now(), '{{"Auth":"JRWPA","Anon":"N"}}', json_build_object('fn', 'User ' || n), '[]'
               FROM generate_series(0, {}) n"#,
            users - 1
        ));
        tinode.hand_logins_to(&format!("http://{address}/"), Router::Separate);
        let site = Site::new().with(slapd.settings()).with(json!({"listen": address}));
        let (server, key) = (site.start().await, UidKey::parse(UID_KEY).unwrap());
        tinode.start().await;
        // Many at once, so that they share their writes.
        join_all((0..100).map(async |first| {
            let mut connection = Connection::open(server.address).await;
            for number in (first..users).step_by(100) {
                let uid = key.uid(i64::try_from(number).unwrap() + 1).unwrap().to_string();
                let request = raw::post("/link", &uid_and_secret(&uid, &secret(&login(number))));
                assert_eq!(connection.exchange(&request).await.body, "{}");
            }
        }))
        .await;
        server.stop().await;
        Self { site, slapd, tinode, users }
    }

    async fn measure_runs(&mut self) {
        let server = self.site.start().await;
        self.logins(&server, Duration::from_secs(3)).await;
        let without_sync = server.peak_memory_mib();
        server.stop().await;

        let members: Vec<String> = (0..IN_THE_ROOM).map(|number| user_dn(&login(number))).collect();
        let group = self.slapd.add_group("team", &members.iter().map(String::as_str).collect::<Vec<_>>());
        let rooms = json!([{"group": group, "name": "Team"}]);
        self.site.configure(json!({"sync": {"interval": "1h", "tinode": self.tinode.settings(), "rooms": rooms}}));
        let server = self.site.start().await;
        self.sync().await;
        let (mut times, mut alone, mut beside) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            times.push(self.sync().await);
            alone.push(self.logins(&server, Duration::from_secs(2)).await);
            let (is_running, mut round) = (Cell::new(true), Round { latencies: Vec::new(), elapsed: Duration::ZERO });
            let logins = async {
                while is_running.get() {
                    let part = self.logins(&server, Duration::from_millis(250)).await;
                    round.latencies.extend(part.latencies);
                    round.elapsed += part.elapsed;
                }
            };
            tokio::join!(logins, async {
                self.sync().await;
                is_running.set(false);
            });
            beside.push(round);
        }
        let (seconds, more) = (report::percentile(&times, 50), server.peak_memory_mib() - without_sync);
        report::target("a run", format!("{seconds:.1} s"), "20 s", seconds < 20.0);
        report::target("more memory at the peak", format!("{more:.0} MiB"), "100 MiB", more < 100.0);
        report::rounds("logins between runs", &alone);
        report::rounds("logins during a run", &beside);
        report::ratio("ratio", &beside, &alone, TARGET_LOGINS);
        server.stop().await;
    }

    /// With listings at the default interval, and at the worst moment: just after a run.
    async fn measure_delays(&mut self) {
        self.site.configure(json!({"sync": {"interval": null, "follow_changes": false}}));
        let server = self.site.start().await;
        let (leaver, suspended) = (login(self.users - 1), login(self.users - 2));
        let sessions = [
            self.tinode.client().session(&secret(&leaver)).await,
            self.tinode.client().session(&secret(&suspended)).await,
        ];
        let [leavers_session, suspended_session] = sessions;
        self.sync().await;

        self.slapd.apply(&delete(&user_dn(&leaver)));
        let deleted = Instant::now();
        leavers_session.evicted().await;
        let seconds = deleted.elapsed().as_secs_f64();
        report::target("deletion to closed session", format!("{seconds:.1} s"), "60 s", seconds < 60.0);

        let commanded = Instant::now();
        self.site.run(&["account", "suspend", &suspended]).await.success();
        suspended_session.evicted().await;
        let seconds = commanded.elapsed().as_secs_f64();
        report::target("command to closed session", format!("{seconds:.2} s"), "2 s", seconds < 2.0);
        server.stop().await;
    }

    /// The seconds that a good run takes.
    pub async fn sync(&self) -> f64 {
        let result: Value = self.site.run(&["sync", "run", "--json"]).await.json();
        assert_eq!(result["problems"], json!([]));
        result["seconds"].as_f64().unwrap()
    }

    async fn logins(&self, server: &Server, length: Duration) -> Round {
        let user = Cell::new(fastrand::usize(..self.users));
        let next = |_| {
            user.set((user.get() + STRIDE) % self.users);
            raw::post("/auth", &json!({"secret": encode(&secret(&login(user.get())))}))
        };
        load::drive_with(server.address, WORKERS, length, next, |_, reply| {
            assert!(reply.body.contains("uid"), "{reply:?}");
        })
        .await
    }
}
