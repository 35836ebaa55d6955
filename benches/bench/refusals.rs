//! Whether the time to a refusal tells an unknown login from a wrong password.

use std::time::Instant;

use serde_json::json;

use crate::report;
use crate::support::decoder;
use crate::support::raw::{self, Connection};
use crate::support::site::Site;
use crate::support::tinode::{encode, outcome, uid};

/// One guess at each, so that no limit on guesses comes into it.
const ACCOUNTS: usize = 100;

pub async fn run() {
    let site = Site::new().with_real_hash();
    let server = site.start().await;
    for number in 0..ACCOUNTS {
        server.tinode().sign_up(&uid(number), &format!("user{number}:password")).await;
    }

    let mut connection = Connection::open(server.address).await;
    let mut time_refusal = async |login: String| {
        let request = raw::post("/auth", &json!({"secret": encode(&format!("{login}:mistaken"))}));
        let sent = Instant::now();
        let response = connection.exchange(&request).await;
        let wait = sent.elapsed();
        assert_eq!(outcome(&decoder::accept("auth", &response)), "failed");
        wait
    };
    let (mut wrong, mut unknown) = (Vec::new(), Vec::new());
    for number in 0..ACCOUNTS {
        // Taking turns to go first, or each kind could keep to one hashing thread.
        if number % 2 == 0 {
            wrong.push(time_refusal(format!("user{number}")).await);
        }
        unknown.push(time_refusal(format!("none{number}")).await);
        if number % 2 == 1 {
            wrong.push(time_refusal(format!("user{number}")).await);
        }
    }
    drop(connection);
    server.stop().await;

    report::latencies("wrong password", &wrong);
    report::latencies("unknown login", &unknown);
}
