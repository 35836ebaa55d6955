//! A seeded mix of all that can happen, with one rule: once an end is confirmed, no older token or socket works, and
//! nobody else was touched. `SEED=number` plays one again.

use std::time::Duration;

use serde_json::json;
use tokio::sync::oneshot;

use super::{Chat, Device};
use crate::support::ldap::PASSWORD;
use crate::support::tinode_client::{Client, Reply};

struct Person {
    login: &'static str,
    password: String,
    is_suspended: bool,
    devices: Vec<Device>,
}

#[derive(Debug, Clone, Copy)]
enum End {
    SignOut,
    Password,
    Suspension,
    QuickResume,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Trouble {
    None,
    /// Just after the end is stored.
    Kill,
    TinodeIsDown,
}

pub async fn play(mut chat: Chat, steps: usize) {
    let seed = std::env::var("SEED").map_or_else(|_| fastrand::u64(..), |seed| seed.parse().unwrap());
    let (mut random, client) = (fastrand::Rng::with_seed(seed), chat.client.clone());
    let (mut people, mut ended) = (Vec::new(), Vec::<Device>::new());
    for login in ["alice", "bob", "carol"] {
        chat.site.add_account(login, PASSWORD).await;
        let devices = vec![chat.device(login).await];
        people.push(Person { login, password: PASSWORD.to_owned(), is_suspended: false, devices });
    }
    for step in 0..steps {
        let person = &mut people[random.usize(..3)];
        eprintln!("seed {seed}, step {step}: {}", person.login);
        if std::mem::take(&mut person.is_suspended) {
            chat.account(&["resume", person.login]).await;
            chat.settle().await;
        } else if person.devices.is_empty() || random.u8(..4) == 0 {
            person.devices.push(Device::log_in(&client, &format!("{}:{}", person.login, person.password)).await);
        } else if random.u8(..3) == 0 {
            let device = come_back(&client, &random.choice(&person.devices).unwrap().login).await;
            person.devices.push(device.unwrap());
        } else {
            let end = random.choice([End::SignOut, End::Password, End::Suspension, End::QuickResume]).unwrap();
            let trouble = random.choice([Trouble::None, Trouble::None, Trouble::Kill, Trouble::TinodeIsDown]).unwrap();
            let delay = Duration::from_millis(random.u64(..1500));
            eprintln!("{end:?}, with {trouble:?}");
            let (stop, stopped) = oneshot::channel();
            let thief = tokio::spawn(steal(client.clone(), Reply(person.devices[0].login.0.clone()), stopped));
            cause(&mut chat, person, end, trouble, delay).await;
            stop.send(()).unwrap();
            let mut loot = thief.await.unwrap();
            for device in loot.iter_mut().chain(&mut person.devices) {
                device.assert_out(&client).await;
            }
            ended.extend(loot.pop().into_iter().chain(person.devices.drain(..)));
            for device in people.iter_mut().flat_map(|it| &mut it.devices).filter(|_| trouble == Trouble::TinodeIsDown)
            {
                *device = come_back(&client, &device.login).await.unwrap();
            }
        }
        for device in &mut ended {
            device.assert_out(&client).await;
        }
        for device in people.iter_mut().flat_map(|person| &mut person.devices) {
            device.assert_in(&client).await;
        }
    }
}

/// Returns once the end is confirmed.
async fn cause(chat: &mut Chat, person: &mut Person, end: End, trouble: Trouble, delay: Duration) {
    if trouble == Trouble::TinodeIsDown {
        chat.peer.stop();
    }
    match end {
        End::SignOut if chat.sign_out(person.login).await == "ended" => {
            return assert_ne!(trouble, Trouble::TinodeIsDown);
        }
        End::SignOut => {}
        End::Password => {
            person.password.push('x');
            chat.set_password(person.login, &person.password).await;
        }
        End::Suspension | End::QuickResume => chat.account(&["suspend", person.login]).await,
    }
    person.is_suspended = matches!(end, End::Suspension);
    if matches!(end, End::QuickResume) {
        chat.account(&["resume", person.login]).await;
    }
    match trouble {
        Trouble::None => {}
        Trouble::Kill => {
            tokio::time::sleep(delay).await;
            chat.kill().await;
            chat.restart().await;
        }
        Trouble::TinodeIsDown => chat.peer.start().await,
    }
    chat.settle().await;
}

async fn come_back(client: &Client, earlier: &Reply) -> Option<Device> {
    let mut session = client.try_connect().await.ok()?;
    session.try_request("hi", json!({"ver": "0.22"})).await?;
    let login = session.try_request("login", json!({"scheme": "token", "secret": earlier.param("token")})).await?;
    (login.code() == 200).then_some(Device { session, login })
}

/// Renews a token again and again, and keeps the latest sessions that this opens.
async fn steal(client: Client, mut token: Reply, mut stopped: oneshot::Receiver<()>) -> Vec<Device> {
    let mut loot = Vec::new();
    while stopped.try_recv().is_err() {
        match come_back(&client, &token).await {
            Some(device) => {
                token = Reply(device.login.0.clone());
                loot.push(device);
                loot.drain(..loot.len().saturating_sub(8));
            }
            None => tokio::time::sleep(Duration::from_millis(20)).await,
        }
    }
    loot
}
