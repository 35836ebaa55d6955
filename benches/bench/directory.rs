//! Directory logins over HTTP, against a bare `ldap3` client that sends the same searches and bind.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ldap3::controls::RawControl;
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, Scope, SearchEntry, SearchOptions, StdStream};
use serde_json::json;

use crate::load::Round;
use crate::report;
use crate::support::ldap::{PASSWORD, line, secret};
use crate::support::raw::{self, Connection};
use crate::support::server::Server;
use crate::support::site::Site;
use crate::support::slapd::{Options, PEOPLE, SERVICE, SERVICE_PASSWORD, Slapd, group_dn, person, user_dn};
use crate::support::tinode::{encode, uid, uid_and_secret};

const SIZES: [usize; 2] = [10_000, 100_000];
/// slapd takes longer over a large group, which hides some of our own cost.
const GROUP_SIZES: [usize; 2] = [1000, 100_000];
const WORKERS: usize = 16;
const ROUNDS: usize = 7;
const ROUND_LENGTH: Duration = Duration::from_secs(2);
const TARGET_SCALING: f64 = 0.8;
/// A prime, so that logins visit every user, and not in the order of the stores.
const STRIDE: usize = 7919;

/// What the `openldap` preset sends.
const IS_USER: &str = "(|(objectClass=person)(objectClass=posixAccount)(objectClass=account))";
const ATTRIBUTES: [&str; 18] = [
    "pwdAccountLockedTime",
    "pwdStartTime",
    "pwdEndTime",
    "krbPrincipalExpiration",
    "shadowExpire",
    "shadowMax",
    "shadowInactive",
    "pwdChangedTime",
    "krbLastPwdChange",
    "sambaPwdLastSet",
    "shadowLastChange",
    "entryUUID",
    "uid",
    "mail",
    "mobile",
    "telephoneNumber",
    "displayName",
    "cn",
];
/// What it adds if the settings name a group.
const GROUPING: [&str; 2] = ["gidNumber", "memberOf"];
const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";

/// A slapd, and a site on which all its users are linked.
struct Company {
    server: Server,
    _site: Site,
    slapd: Slapd,
    users: usize,
    /// The group that all users are in, and must be.
    group: Option<String>,
    last_user: Cell<usize>,
}

pub async fn run() {
    let [small, large] = compare([Company::of(SIZES[0], None).await, Company::of(SIZES[1], None).await]).await;
    report::ratio("100,000 against 10,000", &large, &small, TARGET_SCALING);
}

pub async fn run_with_group() {
    let of = |users| Company::of(users, Some(group_dn("chat")));
    compare([of(GROUP_SIZES[0]).await, of(GROUP_SIZES[1]).await]).await;
}

/// Returns each company's rounds over HTTP.
async fn compare(companies: [Company; 2]) -> [Vec<Round>; 2] {
    let mut companies = companies.map(|company| (company, Vec::new(), Vec::new()));
    // Alternating, so that a change in the machine's speed touches all sides.
    for _ in 0..ROUNDS {
        for (company, bare, over_http) in &mut companies {
            bare.push(company.bare_round().await);
            over_http.push(company.http_round().await);
        }
    }
    companies.map(|(company, bare, over_http)| {
        report::row("users", company.users);
        report::rounds("bare ldap3 client", &bare);
        report::rounds("logins over HTTP", &over_http);
        report::ratio("ratio", &over_http, &bare, None);
        over_http
    })
}

fn login(number: usize) -> String {
    format!("user{number}")
}

impl Company {
    async fn of(users: usize, group: Option<String>) -> Self {
        let entry = |number| {
            let login = login(number);
            let person = person(&user_dn(&login), &login, PASSWORD);
            [person, format!("displayName: User {number}\nmail: {login}@example.org\nmobile: +49151{number:07}\n\n")]
        };
        let mut ldif: String = (0..users).flat_map(entry).collect();
        if let Some(group) = &group {
            ldif.extend([line("dn", group), line("objectClass", "groupOfNames")]);
            ldif.extend((0..users).map(|number| line("member", user_dn(&login(number)))));
        }
        let slapd =
            Slapd::with(Options { ldif: &ldif, global: "sortvals member", bare: true, ..Options::default() }).await;
        let directory = slapd.directory(json!({"required_groups": group.as_slice()}));
        let site = Site::new().with(json!({"directories": [directory]}));
        let server = site.start().await;
        // Many at once, so that they share their syncs.
        join_all((0..100).map(async |first| {
            let mut connection = Connection::open(server.address).await;
            for number in (first..users).step_by(100) {
                let request = raw::post("/link", &uid_and_secret(&uid(number), &secret(&login(number))));
                assert_eq!(connection.exchange(&request).await.body, "{}");
            }
        }))
        .await;
        Self { server, _site: site, slapd, users, group, last_user: Cell::new(0) }
    }

    async fn http_round(&self) -> Round {
        let connections = join_all((0..WORKERS).map(|_| Connection::open(self.server.address))).await;
        self.round(connections, async |connection, number| {
            let request = raw::post("/auth", &json!({"secret": encode(&secret(&login(number)))}));
            let response = connection.exchange(&request).await;
            assert!(response.body.contains(&uid(number)), "{response:?}");
        })
        .await
    }

    async fn bare_round(&self) -> Round {
        let connections = join_all((0..WORKERS).map(async |_| {
            let mut searches = self.connect().await;
            searches.simple_bind(SERVICE, SERVICE_PASSWORD).await.unwrap().success().unwrap();
            (searches, self.connect().await)
        }));
        let attributes = [&ATTRIBUTES[..], if self.group.is_some() { &GROUPING } else { &[] }].concat();
        self.round(connections.await, async |(searches, binds), number| {
            let filter = format!("(&(uid={}){IS_USER})", login(number));
            let searches = searches.with_search_options(SearchOptions::new().sizelimit(2));
            let found = searches.search(PEOPLE, Scope::Subtree, &filter, &attributes).await.unwrap();
            let entry = SearchEntry::construct(found.success().unwrap().0.remove(0));
            let binds = binds.with_controls(RawControl { ctype: PASSWORD_POLICY.to_owned(), crit: false, val: None });
            binds.simple_bind(&entry.dn, PASSWORD).await.unwrap().success().unwrap();
            if let Some(group) = &self.group {
                let filter = format!("(|(member={0})(uniqueMember={0})(memberUid={1}))", entry.dn, login(number));
                let searches = searches.with_search_options(SearchOptions::new().sizelimit(1));
                let found = searches.search(group, Scope::Base, &filter, ["1.1"]).await.unwrap();
                assert_eq!(found.success().unwrap().0.len(), 1);
            }
        })
        .await
    }

    async fn connect(&self) -> Ldap {
        let stream = std::net::TcpStream::connect(self.slapd.address()).unwrap();
        stream.set_nodelay(true).unwrap();
        let settings = LdapConnSettings::new().set_std_stream(StdStream::Tcp(stream));
        let (socket, ldap) = LdapConnAsync::with_settings(settings, &self.slapd.url()).await.unwrap();
        tokio::spawn(socket.drive());
        ldap
    }

    /// A closed loop of logins on each connection.
    async fn round<C>(&self, connections: Vec<C>, log_in: impl AsyncFn(&mut C, usize)) -> Round {
        let started = Instant::now();
        let repeat = async |mut connection| {
            let mut latencies = Vec::new();
            while started.elapsed() < ROUND_LENGTH {
                self.last_user.set((self.last_user.get() + STRIDE) % self.users);
                let sent = Instant::now();
                log_in(&mut connection, self.last_user.get()).await;
                latencies.push(sent.elapsed());
            }
            latencies
        };
        let latencies = join_all(connections.into_iter().map(repeat)).await.concat();
        Round { latencies, elapsed: started.elapsed() }
    }
}
