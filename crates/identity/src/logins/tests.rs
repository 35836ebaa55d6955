use std::time::Duration;

use super::login::Secret;
use crate::identity::Identity;
use crate::keys::SecretKey;
use crate::model::{AccountKey, Features, Level, TinodeGrant};
use crate::passwords::Password;
use crate::testing::{Core, SOURCE, uid};
use crate::{LoginError, StartError};

async fn issue(core: &Core, features: Features, lifetime: Option<Duration>) -> Secret {
    let grant = TinodeGrant { uid: uid(7), level: Some(Level::Auth), features, sent_to: None };
    let issued = core.identity.tokens.issue_tinode_token(SOURCE, grant, lifetime).await.unwrap();
    Secret::Token { token: issued.secret, sent_to: None }
}

#[tokio::test]
async fn only_the_right_password_learns_that_an_account_expired() {
    let core = Core::start().await;
    core.add("alice", |new| new.lifetime = Some(Duration::from_mins(1))).await;
    core.clock.advance(Duration::from_secs(59));
    core.login("alice", "right password").await.unwrap();
    core.clock.advance(Duration::from_secs(1));
    assert_eq!(core.login("alice", "right password").await.unwrap_err(), LoginError::Expired);
    assert_eq!(core.login("alice", "wrong").await.unwrap_err(), LoginError::WrongPassword);
}

#[tokio::test]
async fn a_token_is_expired_for_a_day_and_then_swept() {
    let core = Core::start().await;
    let reset = issue(&core, Features { no_login: true, validated: false }, None).await;
    let session = issue(&core, Features::default(), None).await;
    core.clock.advance(Duration::from_mins(15));
    core.identity.sweep().await.unwrap();
    assert_eq!(core.identity.logins.login(SOURCE, &reset).await.unwrap_err(), LoginError::Expired);
    core.clock.advance(Duration::from_hours(25));
    core.identity.sweep().await.unwrap();
    assert_eq!(core.identity.logins.login(SOURCE, &reset).await.unwrap_err(), LoginError::UnknownToken);
    assert_eq!(core.identity.logins.login(SOURCE, &session).await.unwrap().uid, Some(uid(7)));
}

#[tokio::test]
async fn a_token_does_not_outlive_its_account() {
    let core = Core::start().await;
    let account = core
        .add("alice", |new| {
            new.uid = Some(uid(7));
            new.lifetime = Some(Duration::from_mins(1));
        })
        .await;
    let token = issue(&core, Features::default(), None).await;
    assert_eq!(core.identity.logins.login(SOURCE, &token).await.unwrap().expires_at, account.expires_at);
    core.clock.advance(Duration::from_mins(1));
    assert_eq!(core.identity.logins.login(SOURCE, &token).await.unwrap_err(), LoginError::Expired);
}

#[tokio::test]
async fn a_login_that_waits_for_its_hash_sees_a_suspension_made_meanwhile() {
    let mut settings = Core::settings();
    settings.passwords.argon2.memory_kib = 32 * 1024;
    let core = Core::with(settings).await;
    let key = AccountKey::Id(core.add("alice", |_| ()).await.id);
    let mut waiting = std::pin::pin!(core.login("alice", "right password"));
    // One poll reads the account and queues the hash.
    while std::future::poll_fn(|context| waiting.as_mut().poll(context).is_ready().into()).await {
        waiting.set(core.login("alice", "right password"));
    }
    core.identity.accounts.set_suspended(SOURCE, &key, true).await.unwrap();
    assert_eq!(waiting.await.unwrap_err(), LoginError::Suspended);
}

#[tokio::test]
async fn racing_logins_all_succeed_while_one_replaces_the_outdated_hash() {
    let core = Core::start().await;
    let key = AccountKey::Id(core.add("alice", |_| ()).await.id);
    let mut settings = Core::settings();
    settings.passwords.argon2.iterations = 3;
    let upgraded = Identity::start(settings, core.store.clone(), &core.key, core.clock.clone()).await.unwrap();
    let secret = Secret::Password { login: "alice".into(), password: Password::new("right password") };
    let logins = futures_util::future::join_all((0..20).map(|_| upgraded.logins.login(SOURCE, &secret))).await;
    assert!(logins.iter().all(Result::is_ok));
    let account = upgraded.accounts.account(&key).await.unwrap();
    assert_eq!(account.password_hash().unwrap().scheme(), "argon2id m=8,t=3,p=1");
}

#[tokio::test]
async fn another_secret_key_stops_the_start() {
    let core = Core::start().await;
    let started =
        Identity::start(Core::settings(), core.store.clone(), &SecretKey::generate().unwrap(), core.clock.clone())
            .await;
    assert!(matches!(started, Err(StartError::WrongKey)));
}
