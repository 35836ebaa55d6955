//! `kill -9` in the middle of writes. `SEED=number` repeats a run's choice of moments.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::json;

use crate::support::eventually;
use crate::support::site::{Site, Store};
use crate::support::tinode::{Tinode, outcome, token, uid, uid_and_secret};

const KILLS: usize = 20;
const WRITERS: usize = 4;

/// An account's life: each stage is one write after the stage before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Unborn,
    Added,
    HoldsToken,
    Renamed,
    Deleted,
}

const WRITES: [Stage; 4] = [Stage::Added, Stage::HoldsToken, Stage::Renamed, Stage::Deleted];

#[derive(Debug)]
struct Account {
    number: usize,
    acknowledged: Stage,
    /// Differs from `acknowledged` if the server died before it answered.
    attempted: Stage,
    token: Option<String>,
}

impl Account {
    fn login(&self, stage: Stage) -> Option<String> {
        match stage {
            Stage::Unborn | Stage::Deleted => None,
            Stage::Added | Stage::HoldsToken => Some(format!("old{}", self.number)),
            Stage::Renamed => Some(format!("new{}", self.number)),
        }
    }

    /// The password changes with the login, so half a rename fails to log in.
    fn secret(&self, stage: Stage) -> String {
        format!("{0}:password-of-{0}", self.login(stage).unwrap())
    }

    async fn advance(&mut self, tinode: &Tinode, stage: Stage) -> reqwest::Result<()> {
        let uid = uid(self.number);
        let (endpoint, body) = match stage {
            Stage::Added => ("add", uid_and_secret(&uid, &self.secret(stage))),
            Stage::HoldsToken => ("gen", json!({"rec": {"uid": uid, "authlvl": "auth"}})),
            Stage::Renamed => ("upd", uid_and_secret(&uid, &self.secret(stage))),
            Stage::Unborn | Stage::Deleted => ("del", json!({"rec": {"uid": uid}})),
        };
        self.attempted = stage;
        let reply = tinode.try_call(endpoint, body).await?;
        assert_eq!(outcome(&reply), "ok", "{self:?}");
        self.acknowledged = stage;
        if stage == Stage::HoldsToken {
            self.token = Some(token(&reply));
        }
        Ok(())
    }

    /// Checks that the login index, the uid index and the token all agree with the listing.
    async fn verify(&self, tinode: &Tinode, listed_login: Option<&String>) {
        let uid = uid(self.number);
        let stage = [self.acknowledged, self.attempted]
            .into_iter()
            .find(|&stage| self.login(stage).as_ref() == listed_login)
            .unwrap_or_else(|| panic!("{self:?} is listed as {listed_login:?}"));

        for other in [Stage::Added, Stage::Renamed] {
            if self.login(other) == self.login(stage) {
                let login = tinode.auth(&self.secret(other)).await;
                assert_eq!(login["rec"]["uid"], uid, "{self:?}");
            } else {
                let reply = tinode.checkunique(&self.secret(other)).await;
                assert_eq!(outcome(&reply), "ok", "{self:?}");
            }
        }

        if listed_login.is_some() {
            let reply = tinode.add(&uid, "intruder:password").await;
            assert_eq!(outcome(&reply), "duplicate value", "{self:?}");
        } else {
            assert_eq!(outcome(&tinode.del(&uid).await), "not found", "{self:?}");
        }

        if let Some(token) = &self.token {
            let expected = if stage == Stage::HoldsToken { "ok" } else { "failed" };
            assert_eq!(outcome(&tinode.auth(token).await), expected, "{self:?}");
        }
    }
}

/// Takes new accounts through one to four writes each, until the server is gone.
async fn write(tinode: &Tinode, numbers: &Cell<usize>, acknowledged: &Cell<usize>) -> Vec<Account> {
    let mut accounts = Vec::new();
    loop {
        let number = numbers.replace(numbers.get() + 1);
        let account =
            accounts.push_mut(Account { number, acknowledged: Stage::Unborn, attempted: Stage::Unborn, token: None });
        for &stage in &WRITES[..=number % WRITES.len()] {
            if account.advance(tinode, stage).await.is_err() {
                return accounts;
            }
            acknowledged.update(|count| count + 1);
        }
    }
}

async fn logins_by_uid(site: &Site) -> BTreeMap<String, String> {
    let accounts = site.accounts().await;
    let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
    let logins: BTreeMap<_, _> =
        accounts.iter().map(|account| (text(&account["uid"]), text(&account["login"]))).collect();
    assert_eq!(logins.len(), accounts.len(), "two accounts share a uid");
    logins
}

on_each_store!(every_acknowledged_change_survives_kill_9_and_the_indexes_agree);
async fn every_acknowledged_change_survives_kill_9_and_the_indexes_agree(store: Store) {
    let seed = std::env::var("SEED").map_or_else(|_| fastrand::u64(..), |s| s.parse().unwrap());
    println!("SEED={seed}");
    let mut random = fastrand::Rng::with_seed(seed);

    let site = Site::on(store);
    let mut server = site.start().await;
    let numbers = Cell::new(0);
    let mut survivors = BTreeMap::new();

    for _ in 0..KILLS {
        let tinode = server.tinode();
        let acknowledged = Cell::new(0);
        let writers = join_all((0..WRITERS).map(|_| write(&tinode, &numbers, &acknowledged)));
        let killer = async {
            let enough = random.usize(1..60);
            eventually("writes", async || (acknowledged.get() >= enough).then_some(())).await;
            tokio::time::sleep(Duration::from_micros(random.u64(..5000))).await;
            server.kill().await;
        };
        let (accounts, ()) = tokio::join!(writers, killer);

        server = site.start().await;
        let tinode = server.tinode();
        let listed = logins_by_uid(&site).await;
        for account in accounts.iter().flatten() {
            let uid = uid(account.number);
            account.verify(&tinode, listed.get(&uid)).await;
            survivors.extend(listed.get(&uid).map(|login| (uid, login.clone())));
        }
        assert_eq!(listed, survivors, "accounts from before an earlier kill changed");
    }
    assert!(!survivors.is_empty());
}
