//! A company adopts its Tinode users. Then as many new people get theirs, while others are put out.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::report;
use crate::support::ldap::{PASSWORD, delete, line, secret};
use crate::support::real_tinode::{RealTinode, UID_KEY};
use crate::support::server::Server;
use crate::support::site::{Site, Store};
use crate::support::slapd::{Options, Slapd, group_dn, person, user_dn};
use crate::sync::{has_tinode, login};

const USERS: usize = 10_000;
const ROOMS: usize = 200;
const IN_A_ROOM: usize = 25;
const PUT_OUT: usize = 5;
const ADOPT: &str = "adopt auth.txt --uid-key-file uid.key --credentials credentials.txt --unmatched suspend --json";

struct Company {
    site: Site,
    slapd: Slapd,
    tinode: RealTinode,
    server: Server,
}

pub async fn run() {
    for store in [Store::Embedded, Store::Postgres].into_iter().take_while(|_| has_tinode()) {
        report::row("store", format!("{store:?}"));
        let company = Company::before_the_move(store).await;
        company.adopt().await;
        // The rest takes minutes, and is mostly Tinode's work.
        if matches!(store, Store::Embedded) {
            company.hire().await.make_rooms().await;
        }
    }
}

fn entry(number: usize) -> String {
    let login = login(number);
    let person = person(&user_dn(&login), &login, PASSWORD);
    format!("{person}displayName: User {number}\nmail: {login}@example.org\n\n")
}

impl Company {
    /// Everyone has an entry, and a Tinode user under another login with the same address.
    async fn before_the_move(store: Store) -> Self {
        let ldif: String = (0..USERS).map(entry).collect();
        let database = "sizelimit unlimited";
        let slapd =
            Slapd::with(Options { ldif: &ldif, bare: true, syncprov: true, database, ..Options::default() }).await;
        let (mut tinode, hash) = (RealTinode::new(), bcrypt::hash("old password", 4).unwrap());
        tinode.database.sql(&format!(
            r#"INSERT INTO users (id, createdat, updatedat, access, public, tags)
               SELECT n + 1, now(), now(), '{{"Auth":"JRWPA","Anon":"N"}}', json_build_object('fn', 'Old ' || n), '[]'
               FROM generate_series(0, {USERS} - 1) n;
               INSERT INTO auth (uname, userid, scheme, authlvl, secret)
               SELECT 'basic:old' || id, id, 'basic', 20, '{hash}' FROM users;
               INSERT INTO credentials (createdat, updatedat, method, value, synthetic, userid, done)
               SELECT now(), now(), 'email', 'user' || id - 1 || '@example.org', id, id, true FROM users"#
        ));
        let site = Site::on(store).with(slapd.settings()).with(json!({
            "tinode": {"name_tags": true, "plugin": {"listen": "127.0.0.1:0"}},
            "sync": {"tinode": tinode.settings()},
        }));
        for table in ["auth", "credentials"] {
            site.write(&format!("{table}.txt"), tinode.database.print(&format!("SELECT * FROM {table}")));
        }
        site.write("uid.key", UID_KEY);
        let server = Self::connect(&site, &mut tinode).await;
        Self { site, slapd, tinode, server }
    }

    async fn connect(site: &Site, tinode: &mut RealTinode) -> Server {
        let server = site.start().await;
        tinode.paste(&server.greeting());
        tinode.start().await;
        site.run(&["sync", "run"]).await.success();
        server
    }

    async fn adopt(&self) {
        for (label, flag) in [("the dry run", Some("--dry-run")), ("adopt", None)] {
            let (started, words) = (Instant::now(), ADOPT.split(' ').chain(flag).collect::<Vec<_>>());
            let output = self.site.command(&words).output().await.unwrap();
            let seconds = started.elapsed().as_secs_f64();
            let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
            assert_eq!(result["counts"]["adopt"], USERS, "{}", result["counts"]);
            report::target(label, format!("{seconds:.1} s"), "60 s", seconds < 60.0);
        }
    }

    async fn restart(mut self, sync: serde_json::Value) -> Self {
        self.server.stop().await;
        self.site.configure(json!({"sync": sync}));
        self.server = self.site.start().await;
        self.tinode.paste(&self.server.greeting());
        self.tinode.start().await;
        self
    }

    async fn hire(self) -> Self {
        self.slapd.apply(&(USERS..2 * USERS).map(entry).collect::<String>());
        let (company, started) = (self.restart(json!({"create_users": true})).await, Instant::now());
        company.wait_for("SELECT count(*) FROM users", USERS + 100).await;
        let (mut leavers, mut sign_outs) = (Vec::new(), Vec::new());
        for number in 0..PUT_OUT {
            let (leaver, other) = (login(number), login(number + PUT_OUT));
            leavers.push(company.delay(&leaver, async || company.slapd.apply(&delete(&user_dn(&leaver)))).await);
            let sign_out = async || drop(company.site.run(&["account", "sign-out", &other]).await.success());
            sign_outs.push(company.delay(&other, sign_out).await);
        }
        let made = company.tinode.user_count() - USERS;
        assert!(made < USERS, "the users were made before the delays were measured");
        // The last one is sync's own.
        company.wait_for("SELECT count(*) FROM users", 2 * USERS + 1).await;
        report::row("making 10,000 users", format!("{:.0?}", started.elapsed()));
        for (label, delays, most) in [("a leaver meanwhile", leavers, 5), ("a sign-out meanwhile", sign_outs, 3)] {
            let slowest = delays.into_iter().max().unwrap();
            report::target(label, format!("{slowest:.1?}"), &format!("{most} s"), slowest.as_secs() < most);
        }
        company
    }

    async fn make_rooms(self) {
        let group = |room: usize| {
            let people = (USERS + room * IN_A_ROOM..).take(IN_A_ROOM);
            let members: String = people.map(|number| line("member", user_dn(&login(number)))).collect();
            format!("dn: {}\nobjectClass: groupOfNames\n{members}\n", group_dn(&format!("team{room}")))
        };
        self.slapd.apply(&(0..ROOMS).map(group).collect::<String>());
        let subtree = group_dn("any").split_once(',').unwrap().1.to_owned();
        let (company, started) = (self.restart(json!({"rooms": [{"groups_under": subtree}]})).await, Instant::now());
        // Each room has an owner too.
        company.wait_for("SELECT count(*) FROM subscriptions WHERE topic LIKE 'grp%'", ROOMS * (IN_A_ROOM + 1)).await;
        report::row("making 200 rooms of 25", format!("{:.0?}", started.elapsed()));
        company.server.stop().await;
    }

    /// From the start of `act` until this person's session is closed.
    async fn delay(&self, login: &str, act: impl AsyncFnOnce()) -> Duration {
        let (session, started) = (self.tinode.client().session(&secret(login)).await, Instant::now());
        let closed = async {
            session.evicted().await;
            started.elapsed()
        };
        tokio::join!(closed, act()).0
    }

    async fn wait_for(&self, count: &str, wanted: usize) {
        while self.tinode.database.sql(count).parse::<usize>().unwrap() < wanted {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }
}
