use std::time::Duration;

use futures_util::future::join_all;

use crate::LoginError;
use crate::accounts::Update;
use crate::accounts::editor::KeepDevices;
use crate::clients::error::ClientError;
use crate::clients::settings::Registration;
use crate::logins::Secret;
use crate::model::{AccountKey, Address, Medium};
use crate::passwords::Password;
use crate::sessions::tokens::{NewDevice, Session, SignedIn};
use crate::sign_ups::SignUp;
use crate::sign_ups::codes::{AddressProof, ClientSecret, CodePurpose, CodeRequest};
use crate::storage::tickets::SessionId;
use crate::testing::{Core, SOURCE};

fn address(name: &str) -> Address {
    Address::parse(Medium::Email, &format!("{name}@example.org")).unwrap()
}

async fn open_core() -> Core {
    let mut settings = Core::settings();
    settings.clients.registration = Registration::Open;
    Core::with(settings).await
}

/// Records the code 123456 as sent.
async fn send(core: &Core, to: &str, client_secret: &str, attempt: i64) -> Result<(SessionId, bool), ClientError> {
    let request = CodeRequest {
        address: &address(to),
        purpose: CodePurpose::Typed,
        client_secret: ClientSecret(client_secret),
        attempt,
        link: None,
    };
    core.identity.codes.record_code(SOURCE, &request, "123456").await
}

async fn check(core: &Core, to: &str, typed: &str) -> Result<AddressProof, ClientError> {
    core.identity.codes.check_code(SOURCE, &address(to), None, typed).await
}

async fn sign_in(core: &Core, name: &str, device: Option<&str>) -> SignedIn {
    let account = core.login(name, "right password").await.unwrap().account.unwrap();
    core.identity
        .tokens
        .open_device(SOURCE, account, &NewDevice { id: device.map(str::to_owned), name: None })
        .await
        .unwrap()
}

#[tokio::test]
async fn a_code_is_tied_to_its_address_and_expires() {
    let core = open_core().await;
    send(&core, "alice", "secret", 1).await.unwrap();
    assert_eq!(check(&core, "bob", "123456").await.unwrap_err(), ClientError::WrongCode);
    core.clock.advance(Duration::from_mins(10));
    assert_eq!(check(&core, "alice", "123456").await.unwrap_err(), ClientError::ExpiredCode);
}

#[tokio::test]
async fn of_guesses_sent_at_once_only_five_are_judged() {
    let core = open_core().await;
    send(&core, "alice", "secret", 1).await.unwrap();
    let codes: Vec<String> = (123_400..123_457).map(|code| code.to_string()).collect();
    assert!(join_all(codes.iter().map(|typed| check(&core, "alice", typed))).await.iter().all(Result::is_err));
}

#[tokio::test]
async fn of_racing_sign_ups_with_one_code_one_wins() {
    let core = open_core().await;
    send(&core, "alice", "secret", 1).await.unwrap();
    let sign_up = SignUp { proof: Some(check(&core, "alice", "123456").await.unwrap()), ..SignUp::default() };
    let results = join_all((0..10).map(|_| core.identity.sign_ups.register(SOURCE, sign_up.clone(), None))).await;
    assert_eq!(results.iter().filter(|result| matches!(result, Err(ClientError::WrongCode))).count(), 9);
    assert_eq!(check(&core, "alice", "123456").await.unwrap_err(), ClientError::WrongCode);
}

#[tokio::test]
async fn sending_is_limited_by_session_hour_and_day() {
    let core = open_core().await;
    let (session, _) = send(&core, "alice", "secret", 1).await.unwrap();
    for (attempt, is_sent) in [(1, false), (2, true), (1, false), (3, true), (4, true)] {
        assert_eq!(send(&core, "alice", "secret", attempt).await, Ok((session, is_sent)));
    }
    assert_eq!(send(&core, "alice", "secret", 5).await, Err(ClientError::TooManyAttempts));
    for (allowed, wait) in [(4, 1), (8, 1), (0, 22)] {
        for number in 0..allowed {
            send(&core, "alice", &format!("other{number}"), 1).await.unwrap();
        }
        assert_eq!(
            send(&core, "alice", "one more", 1).await,
            Err(ClientError::RateLimited(Duration::from_hours(wait)))
        );
        core.clock.advance(Duration::from_hours(1));
    }
}

#[tokio::test]
async fn a_password_change_keeps_only_the_devices_that_it_names() {
    let core = open_core().await;
    let key = AccountKey::Id(core.add("alice", |_| ()).await.id);
    let replaced = sign_in(&core, "alice", Some("phone")).await;
    let (phone, laptop) = (sign_in(&core, "alice", Some("phone")).await, sign_in(&core, "alice", None).await);
    let update = Update {
        password: Some(Password::new("new password")),
        keep: KeepDevices::Only("phone".into()),
        ..Update::default()
    };
    core.identity.accounts.update(SOURCE, &key, update).await.unwrap();
    for (device, works) in [(&replaced, false), (&phone, true), (&laptop, false)] {
        let secret = Secret::Token { token: device.token.clone(), sent_to: None };
        assert_eq!(core.identity.logins.login(SOURCE, &secret).await.is_ok(), works);
    }
    let late = core.identity.tokens.open_device(SOURCE, laptop.account, &NewDevice::default()).await;
    assert_eq!(late.unwrap_err(), LoginError::WrongPassword.into(), "the old password's login must not open a device");
    core.clock.advance(Duration::from_hours(90 * 24));
    assert_eq!(core.identity.tokens.session(&phone.token).await.unwrap_err(), LoginError::Expired);
}

#[tokio::test]
async fn a_bot_ends_with_its_owners_suspension_or_deletion() {
    let core = open_core().await;
    let key = AccountKey::Id(core.add("alice", |_| ()).await.id);
    let new_bot = async || {
        let owner = core.identity.tokens.session(&sign_in(&core, "alice", None).await.token).await.unwrap();
        let bot = core.identity.sign_ups.register_bot(SOURCE, &owner, None, None, &NewDevice::default()).await.unwrap();
        core.identity.tokens.session(&bot.token).await.unwrap();
        bot
    };
    let first = new_bot().await;
    for suspended in [true, false] {
        core.identity.accounts.set_suspended(SOURCE, &key, suspended).await.unwrap();
    }
    assert_eq!(core.identity.tokens.session(&first.token).await.unwrap_err(), LoginError::UnknownToken);
    let second = new_bot().await;
    core.identity.accounts.delete(SOURCE, &key).await.unwrap();
    assert_eq!(core.identity.tokens.session(&second.token).await.unwrap_err(), LoginError::UnknownToken);
    assert_eq!(core.identity.accounts.accounts(None, 10).await.unwrap(), []);
}

#[tokio::test]
async fn an_operators_token_ends_with_a_suspension_even_if_that_is_lifted() {
    let core = open_core().await;
    let key = AccountKey::Id(core.add("alice", |new| new.email = Some("alice@example.org".into())).await.id);
    for is_suspended in [false, true] {
        let issued = core.identity.sign_ins.issue_operator_token(SOURCE, &key).await.unwrap();
        for suspended in [true, false].into_iter().filter(|_| is_suspended) {
            core.identity.accounts.set_suspended(SOURCE, &key, suspended).await.unwrap();
        }
        let sign_in = core.identity.sign_ins.open_sign_in().await.unwrap();
        let login =
            core.identity.sign_ins.login_with_code(SOURCE, sign_in, &address("alice"), issued.secret.expose()).await;
        assert_eq!(login.is_err(), is_suspended);
    }
}

#[tokio::test]
async fn a_reserved_name_is_for_operators_only() {
    let mut settings = Core::settings();
    settings.clients.registration = Registration::Open;
    settings.clients.reserved_usernames = vec!["admin.*".to_owned().try_into().unwrap()];
    let core = Core::with(settings).await;
    let (login, taken) = (crate::testing::login("admin2"), crate::AccountError::Taken(crate::store::Index::Login));
    let sign_up = SignUp { login: Some(login.clone()), ..SignUp::default() };
    assert_eq!(core.identity.sign_ups.register(SOURCE, sign_up, None).await.unwrap_err(), taken.clone().into());
    assert_eq!(
        core.identity.accounts.create(SOURCE, crate::NewAccount::new(login, Password::new("password"))).await,
        Err(taken)
    );
    core.add("admin2", |new| new.validated = true).await;
}

#[tokio::test]
async fn an_old_token_cannot_add_an_address_but_can_renew_its_bots() {
    let core = open_core().await;
    core.add("alice", |_| ()).await;
    let owner = core.identity.tokens.session(&sign_in(&core, "alice", None).await.token).await.unwrap();
    core.identity.addresses.check_recent(&owner).unwrap();
    core.clock.advance(Duration::from_mins(15));
    assert!(core.identity.addresses.check_recent(&owner).is_err());

    let device = NewDevice::default();
    let first = core.identity.sign_ups.register_bot(SOURCE, &owner, None, None, &device).await.unwrap();
    let owner =
        Session { account: core.identity.accounts.account(&AccountKey::Id(owner.account.id)).await.unwrap(), ..owner };
    let second =
        core.identity.sign_ups.register_bot(SOURCE, &owner, Some(first.account.login), None, &device).await.unwrap();
    assert!(core.identity.tokens.session(&first.token).await.is_err());
    assert_eq!(core.identity.tokens.session(&second.token).await.unwrap().account.id, first.account.id);
}
