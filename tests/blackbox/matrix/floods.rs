//! What a client can leave in the store, counted in PostgreSQL behind two replicas.

use futures_util::{StreamExt, stream};
use reqwest::Method;
use serde_json::{Value, json};

use super::{PASSWORD, challenge, credentials, log_in, post, site};
use crate::support::http::Http;
use crate::support::oidc::Oidc;
use crate::support::postgres::Database;
use crate::support::server::Server;
use crate::support::site::{Site, Store};

struct Pair {
    _servers: (Server, Server),
    site: Site,
    database: Database,
    http: [Http; 2],
}

impl Pair {
    async fn start(mut public: Value) -> Self {
        let database = Database::new();
        (public["trusted_proxies"], public["requests_per_minute"]) = (json!(["127.0.0.1"]), json!(100_000));
        let site = site(Store::Postgres).with(database.settings()).with(json!({"public": public}));
        site.add_account("alice", PASSWORD).await;
        let servers = tokio::join!(site.start(), site.start());
        Self { http: [servers.0.public().await, servers.1.public().await], _servers: servers, site, database }
    }

    fn tickets(&self, measure: &str) -> usize {
        self.database.sql(&format!("SELECT {measure} FROM tickets")).parse().unwrap()
    }

    /// How many of `count` requests from this address are not answered with 429. Without a body they are GETs.
    async fn served(&self, from: &str, count: usize, path: &str, body: Option<&Value>) -> usize {
        let send = |number: usize| {
            let request = match body {
                Some(body) => self.http[number % 2].request(Method::POST, path).json(body),
                None => self.http[number % 2].request(Method::GET, path),
            };
            request.header("x-forwarded-for", from).send()
        };
        let statuses: Vec<u16> =
            stream::iter(0..count).map(send).buffered(8).map(|reply| reply.unwrap().status().as_u16()).collect().await;
        assert!(statuses.iter().all(|status| [302, 303, 401, 429].contains(status)), "{path}: {statuses:?}");
        statuses.iter().filter(|status| **status != 429).count()
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_accounts_challenges_are_few_and_small_and_a_device_pushes_out_only_its_own() {
    let pair = Pair::start(json!({})).await;
    let http = &pair.http[0];
    let (owner, flooder) = (log_in(http).await, log_in(http).await);
    let owners = challenge(http, "delete_devices", &owner, json!({"devices": ["A"]})).await;
    let bulky = [
        ("delete_devices", json!({"devices": ["\u{1}".repeat(32768)]})),
        ("account/3pid/add", json!({"sid": "\u{1}".repeat(1024), "client_secret": "s"})),
    ];
    for number in 0..100 {
        let (path, body) = &bulky[number / 2 % 2];
        challenge(&pair.http[number % 2], path, &flooder, body.clone()).await;
    }
    assert_eq!(pair.tickets("count(*)"), 33, "32 challenges, and the list of them");
    assert!(pair.tickets("sum(length(content))") < 48 << 10);

    let answering = |session: &str, devices: &[String]| {
        let mut auth = credentials();
        auth["session"] = session.into();
        json!({"devices": devices, "auth": auth})
    };
    assert_eq!(post(http, "delete_devices", &owner, answering(&owners, &["A".to_owned()])).await.0, 200);

    // A target that is too long to keep still binds its challenge.
    let many = |last: u32| (0..199).chain([last]).map(|id| format!("DEVICE{id}")).collect::<Vec<_>>();
    let session = challenge(http, "delete_devices", &flooder, json!({"devices": many(200)})).await;
    let page = http.get(&format!("/_matrix/client/v3/auth/m.login.password/fallback/web?session={session}")).await;
    assert!(page.body.contains("sign out 200 devices"), "{page:?}");
    assert_eq!(post(http, "delete_devices", &flooder, answering(&session, &many(201))).await.0, 403);
    assert_eq!(post(http, "delete_devices", &flooder, answering(&session, &many(200))).await.0, 200);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and Python servers"]
async fn an_address_opens_a_bounded_number_of_each_ticket_and_locks_nobody_else_out() {
    let oidc = Oidc::start().await;
    let pair = Pair::start(json!({"oidc": [oidc.settings(true)]})).await;
    let (http, flooder) = (&pair.http[0], "127.0.0.1");
    let sign_in = http.post("/msg/client/v1/login", &json!({})).await.json()["sessionId"].take();
    let identity = json!({"medium": "org.sunbird.msg.id.oidc", "uri": oidc.issuer});
    let to_provider = json!({"sessionId": sign_in, "type": "org.sunbird.msg.login.oidc", "identity": identity});
    for (path, body, left) in [
        ("/_matrix/client/v3/register", json!({}), 1000),
        ("/msg/client/v1/login", json!({}), 999),
        ("/msg/client/v1/login", to_provider, 1000),
    ] {
        assert_eq!(pair.served(flooder, 1020, path, Some(&body)).await, left, "{body}");
        assert_eq!(pair.served("203.0.113.9", 1, path, Some(&body)).await, 1, "{body}");
    }
    assert_eq!(pair.tickets("count(*)"), 3003);

    // Whoever has a token is counted by that, even at the flooder's address.
    pair.site.run(&["account", "oidc", "connect", "alice", "corp", "s1"]).await.success();
    for expected in [20, 20, 20, 20, 20, 0] {
        let session = challenge(http, "account/deactivate", &log_in(http).await, json!({})).await;
        let page = format!("/_matrix/client/v3/auth/m.login.sso/fallback/web?session={session}&provider=corp");
        assert_eq!(pair.served(flooder, 22, &page, None).await, expected);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_awaited_verification_is_kept_small() {
    let sms = crate::support::sms::Sms::start().await;
    let pair = Pair::start(json!({"sms": sms.settings})).await;
    let ask = json!({"client_secret": "s", "phone_number": "+4915123456789", "send_attempt": 1});
    let sid = post(&pair.http[0], "register/msisdn/requestToken", "", ask).await.1["sid"].take();
    let padding = "\u{1}".repeat(1024);
    let creds = json!({"sid": sid, "client_secret": "s", "id_server": padding, "id_access_token": padding});
    let body = json!({"auth": {"type": "m.login.msisdn", "threepid_creds": creds}});
    assert_eq!(post(&pair.http[0], "register", "", body).await.1["errcode"], "M_UNAUTHORIZED");
    assert!(pair.tickets("max(length(content))") < 2048);
}
