//! Under load, a replica is killed, and then PostgreSQL crashes.

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{Replica, site};
use crate::support::cluster::Cluster;
use crate::support::eventually;
use crate::support::ldap::own_address;
use crate::support::tinode::{Tinode, encode, outcome, token, uid, uid_and_secret};

const WORKERS: usize = 6;
/// Left to these, the server would acknowledge commits that it has not written yet, and fail racing ones.
const CARELESS: &str = "synchronous_commit = off\nwal_writer_delay = 10s\ndefault_transaction_isolation = serializable";

struct Load {
    replicas: [Tinode; 2],
    people: Cell<usize>,
    answered: Cell<usize>,
    internal: Cell<usize>,
    is_over: Cell<bool>,
}

/// Someone whose sign-up was acknowledged.
#[derive(Debug)]
struct Person {
    number: usize,
    /// Two if a change went unanswered.
    passwords: Vec<&'static str>,
    token: Option<String>,
}

fn secret(number: usize, password: &str) -> String {
    format!("user{number}:{password}-password")
}

impl Load {
    /// As a load balancer without retries: a random replica. `None` if that is dead or says `internal`.
    async fn call(&self, endpoint: &str, body: Value) -> Option<Value> {
        let reply = self.replicas[fastrand::usize(..2)].try_call(endpoint, body.clone()).await.ok()?;
        if outcome(&reply) == "internal" {
            self.internal.update(|count| count + 1);
            tokio::time::sleep(Duration::from_millis(10)).await;
            return None;
        }
        assert_eq!(outcome(&reply), "ok", "{endpoint} {body}");
        self.answered.update(|count| count + 1);
        Some(reply)
    }

    async fn log_in(&self, number: usize, secret: &str) {
        if let Some(reply) = self.call("auth", json!({"secret": encode(secret)})).await {
            assert_eq!(reply["rec"]["uid"], uid(number));
        }
    }

    async fn work(&self) -> Vec<Person> {
        let mut people: Vec<Person> = Vec::new();
        while !self.is_over.get() {
            if let Some(Person { number, passwords, .. }) = fastrand::choice(&people)
                && let [password] = passwords[..]
            {
                self.log_in(*number, &secret(*number, password)).await;
            }
            let number = self.people.replace(self.people.get() + 1);
            let with = |password| uid_and_secret(&uid(number), &secret(number, password));
            if self.call("add", with("old")).await.is_none() {
                continue;
            }
            self.log_in(number, &secret(number, "old")).await;
            let token =
                self.call("gen", json!({"rec": {"uid": uid(number), "authlvl": "auth"}})).await.map(|r| token(&r));
            let passwords = match number % 2 {
                0 => vec!["old"],
                _ => self.call("upd", with("new")).await.map_or(vec!["old", "new"], |_| vec!["new"]),
            };
            people.push(Person { number, passwords, token });
        }
        people
    }
}

async fn until_more(counter: &Cell<usize>, more: usize) {
    let enough = counter.get() + more;
    eventually("more requests", async || (counter.get() >= enough).then_some(())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn no_acknowledged_change_is_lost_and_no_right_password_fails() {
    let mut cluster = Cluster::start(CARELESS, None).await;
    // An address of its own: once it is dead, another test's server could take its port.
    let listen = json!({"listen": format!("{}:15000", own_address())});
    let victim = Replica::start(site(&cluster.database()).with(listen)).await;
    let survivor = Replica::start(site(&cluster.database())).await;
    let load = Load {
        replicas: [victim.tinode.clone(), survivor.tinode.clone()],
        people: Cell::new(0),
        answered: Cell::new(0),
        internal: Cell::new(0),
        is_over: Cell::new(false),
    };

    let trouble = async {
        until_more(&load.answered, 200).await;
        victim.server.kill().await;
        until_more(&load.answered, 200).await;
        cluster.crash().await;
        until_more(&load.internal, 20).await;
        cluster.restart().await;
        until_more(&load.answered, 200).await;
        cluster.stop().await;
        cluster.restart().await;
        until_more(&load.answered, 100).await;
        load.is_over.set(true);
    };
    let (people, ()) = tokio::join!(join_all((0..WORKERS).map(|_| load.work())), trouble);

    let revived = Replica::start(victim.site).await;
    assert!(people.iter().flatten().count() > 50);
    for person in people.iter().flatten() {
        let tinode = [&revived.tinode, &survivor.tinode][fastrand::usize(..2)];
        let is_old = outcome(&tinode.auth(&secret(person.number, "old")).await) == "ok";
        let password = if is_old { "old" } else { "new" };
        assert!(person.passwords.contains(&password), "{person:?}");
        assert_eq!(tinode.auth(&secret(person.number, password)).await["rec"]["uid"], uid(person.number), "{person:?}");
        if let Some(token) = &person.token {
            assert_eq!(outcome(&tinode.auth(token).await), if is_old { "ok" } else { "failed" }, "{person:?}");
        }
    }
}
