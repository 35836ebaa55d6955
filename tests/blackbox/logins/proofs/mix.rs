//! A seeded random mix. In each round, clients keep logging in and trading tokens while one change is made.
//! `SEED=7 scripts/test proofs::mix` plays another mix.

use std::cell::{Cell, RefCell};

use fastrand::Rng;
use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Protocols, Token, site};
use crate::support::consumer::Consumer;
use crate::support::http::{Http, Response};
use crate::support::ldap::PASSWORD;
use crate::support::site::{Site, Store};
use crate::support::slapd::Slapd;
use crate::support::tinode::{outcome, token, uid};

const CLIENTS: usize = 4;
const ROUNDS_OF_EACH_CHANGE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    PasswordByMatrix,
    PasswordByTinode,
    PasswordByOperator,
    Suspension,
    SecondFactor,
    LogoutAll,
    Deletion,
}

struct Person {
    login: &'static str,
    password: String,
    is_local: bool,
}

struct Mix {
    replicas: Vec<Protocols>,
    admin: Http,
    rng: RefCell<Rng>,
}

on_each_store!(no_token_of_a_local_account_survives_its_revocation);
async fn no_token_of_a_local_account_survives_its_revocation(store: Store) {
    let site = site(store);
    site.add_account("carol", PASSWORD).await;
    play(site, store, Person { login: "carol", password: PASSWORD.into(), is_local: true }).await;
}

on_each_store!(no_token_of_a_directory_user_survives_its_revocation, "needs slapd");
async fn no_token_of_a_directory_user_survives_its_revocation(store: Store) {
    let slapd = Slapd::start().await;
    let rights = json!({
        "allow_password_change": true, "allow_tokens": true, "bind_dn": "cn=resetter,ou=services,dc=example,dc=org",
    });
    let site = site(store).with(json!({"directories": [slapd.directory(rights)]}));
    play(site, store, Person { login: "alice", password: PASSWORD.into(), is_local: false }).await;
}

async fn play(site: Site, store: Store, mut person: Person) {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let site = site.with(json!({"throttle": {"enabled": false}}));
    let operator = Consumer::create(&site, "operator", "admin").await;
    let mut servers = vec![site.start().await];
    if matches!(store, Store::Postgres) {
        servers.push(site.start().await);
    }
    let mix = Mix {
        replicas: join_all(servers.iter().map(Protocols::of)).await,
        admin: servers[0].http().authorized(&operator.basic()),
        rng: Rng::with_seed(seed).into(),
    };
    let mut changes = [
        Change::PasswordByMatrix,
        Change::PasswordByTinode,
        Change::PasswordByOperator,
        Change::Suspension,
        Change::SecondFactor,
        Change::LogoutAll,
        Change::Deletion,
    ]
    .repeat(ROUNDS_OF_EACH_CHANGE);
    mix.rng.borrow_mut().shuffle(&mut changes);
    for (round, change) in changes.into_iter().enumerate() {
        for token in mix.round(&mut person, change, round).await {
            assert!(!mix.any().works(&token).await, "seed {seed}, round {round}: {token:?} survived {change:?}");
        }
    }
}

impl Mix {
    fn any(&self) -> &Protocols {
        &self.replicas[self.rng.borrow_mut().usize(..self.replicas.len())]
    }

    async fn operate(&self, method: Method, path: &str, body: Value) {
        let response =
            Response::to(self.admin.request(method, &format!("/v1/accounts{path}")).json(&body)).await.unwrap();
        assert!(response.status < 300, "{response:?}");
    }

    /// Returns every token that was got with what the change has ended.
    async fn round(&self, person: &mut Person, change: Change, round: usize) -> Vec<Token> {
        let (login, old) = (person.login, person.password.clone());
        assert_eq!(outcome(&self.any().tinode.link(&uid(0), &format!("{login}:{old}")).await), "ok");
        let own_device = self.any().log_in(login, &old).await.unwrap();
        let tokens = RefCell::new(self.any().tokens(login, &old).await.to_vec());
        for token in &tokens.clone().into_inner() {
            assert!(self.any().works(token).await, "{token:?}");
        }
        // Whatever is still a good proof after the change would rightly get a token.
        let may_log_in = change != Change::LogoutAll && (change != Change::Deletion || person.is_local);
        let is_over = Cell::new(false);
        let client = async |_| {
            while !is_over.get() {
                let held = self.rng.borrow_mut().choice(tokens.borrow().iter()).unwrap().clone();
                let draw = self.rng.borrow_mut().u8(..4);
                let got = match held {
                    _ if draw == 0 && change == Change::Suspension => {
                        let reply = self.any().tinode.generate(&uid(0)).await;
                        (outcome(&reply) == "ok").then(|| Token::Tinode(token(&reply)))
                    }
                    Token::Device(device) if draw != 1 => self.any().openid(login, &device).await.map(Token::OpenId),
                    Token::OpenId(openid) if draw != 1 => self.any().trade(&openid).await.map(Token::Integration),
                    _ if may_log_in => self.any().log_in(login, &old).await.map(Token::Device),
                    _ => continue,
                };
                tokens.borrow_mut().extend(got);
            }
        };
        let changer = async {
            self.make(change, person, &own_device, &format!("password of round {round}")).await;
            is_over.set(true);
        };
        tokio::join!(join_all((0..CLIENTS).map(client)), changer);
        match change {
            Change::Suspension => self.operate(Method::POST, &format!("/{login}/resume"), json!({})).await,
            Change::SecondFactor => self.operate(Method::DELETE, &format!("/{login}/totp"), json!({})).await,
            Change::Deletion if person.is_local => {
                self.operate(Method::POST, "", json!({"login": login, "password": old})).await;
            }
            _ => {}
        }
        let is_kept = self.any().works(&Token::Device(own_device)).await;
        assert_eq!(is_kept, change == Change::PasswordByMatrix, "{change:?}");
        tokens.into_inner()
    }

    async fn make(&self, change: Change, person: &mut Person, own_device: &str, new: &str) {
        let (login, protocols) = (person.login, self.any());
        match change {
            Change::PasswordByMatrix => {
                assert_eq!(protocols.change_password(login, own_device, &person.password, new).await, 200);
            }
            Change::PasswordByTinode => {
                assert_eq!(outcome(&protocols.tinode.upd(&uid(0), &format!(":{new}")).await), "ok");
            }
            Change::PasswordByOperator => {
                self.operate(Method::POST, &format!("/{login}/password"), json!({"password": new})).await;
            }
            Change::Suspension => return self.operate(Method::POST, &format!("/{login}/suspend"), json!({})).await,
            Change::SecondFactor => return self.operate(Method::POST, &format!("/{login}/totp"), json!({})).await,
            Change::LogoutAll => {
                return assert_eq!(protocols.post("logout/all", own_device, json!({})).await.status, 200);
            }
            Change::Deletion => return self.operate(Method::DELETE, &format!("/{login}"), json!({})).await,
        }
        new.clone_into(&mut person.password);
    }
}
