use futures_util::future::join_all;

use super::request::{ChallengeError, Permit};
use super::state::{Challenge, LIFETIME};
use crate::model::{AccountKey, Address, Medium};
use crate::outgoing::Verification;
use crate::passwords::Password;
use crate::sessions::tokens::{NewDevice, Session};
use crate::testing::{Core, SOURCE, login};
use crate::{
    Answer, Attempt, ClientError, ClientSecret, CodePurpose, CodeRequest, Identifier, KeepDevices, LoginError,
    Operation, Progress, Registration, RequestOptions, Stage, StageFailure, Update,
};

type Outcome = Result<Permit, ChallengeError>;

async fn sign_in(core: &Core, name: &str) -> Session {
    let account = core.login(name, "right password").await.unwrap().account.unwrap();
    let signed_in = core.identity.tokens.open_device(SOURCE, account, &NewDevice::default()).await.unwrap();
    core.identity.tokens.session(&signed_in.token).await.unwrap()
}

async fn with_alice() -> (Core, Session) {
    let core = Core::start().await;
    core.add("alice", |_| ()).await;
    let session = sign_in(&core, "alice").await;
    (core, session)
}

/// Open registration with mail, which no test here sends.
async fn open_core() -> Core {
    let mut settings = Core::settings();
    settings.clients.registration = Registration::Open;
    let smtp = serde_json::json!({"url": "smtp://127.0.0.1:1", "from": "chat@example.org"});
    settings.clients.smtp = Some(serde_json::from_value(smtp).unwrap());
    Core::with(settings).await
}

fn attempt<'a>(operation: Operation, session: Option<&'a Session>, challenge: Option<&str>) -> Attempt<'a> {
    let challenge = challenge.map(str::to_owned);
    Attempt {
        route: "route".to_owned(),
        operation,
        session,
        wishes: RequestOptions::default(),
        new_password: None,
        challenge,
        answer: None,
    }
}

fn closing<'a>(device: &str, session: &'a Session, challenge: Option<&str>) -> Attempt<'a> {
    attempt(Operation::CloseDevices(vec![device.to_owned()]), Some(session), challenge)
}

fn password(name: &str, typed: &str) -> Answer {
    Answer::Password(Some(Identifier::Name(name.to_owned())), Password::new(typed))
}

async fn run(core: &Core, attempt: Attempt<'_>) -> Outcome {
    core.identity.interactive.authorise(SOURCE, attempt).await
}

#[track_caller]
fn pending(outcome: Outcome) -> Progress {
    match outcome {
        Err(ChallengeError::Pending(progress)) => *progress,
        other => panic!("{other:?}"),
    }
}

/// A challenge for closing the device `phone`, completed in a browser.
async fn completed(core: &Core, session: &Session) -> String {
    let name = pending(run(core, closing("phone", session, None)).await).challenge;
    let answer = Answer::Password(None, Password::new("right password"));
    assert!(core.identity.interactive.prompt(SOURCE, &name, Stage::Password, Some(answer)).await.unwrap().is_completed);
    name
}

#[tokio::test]
async fn a_completed_challenge_serves_only_its_own_route_operation_target_user_and_device() {
    let (core, alice) = with_alice().await;
    core.add("bob", |_| ()).await;
    let (bob, other_device) = (sign_in(&core, "bob").await, sign_in(&core, "alice").await);
    let name = completed(&core, &alice).await;
    let name = Some(name.as_str());
    for other in [
        closing("laptop", &alice, name),
        closing("phone", &bob, name),
        closing("phone", &other_device, name),
        Attempt { route: "another route".to_owned(), ..closing("phone", &alice, name) },
        Attempt { session: None, ..closing("phone", &alice, name) },
        attempt(Operation::Deactivate, Some(&alice), name),
    ] {
        assert_eq!(run(&core, other).await.unwrap_err(), ChallengeError::OtherRequest);
    }
    run(&core, closing("phone", &alice, name)).await.unwrap();
}

#[tokio::test]
async fn of_racing_uses_of_one_challenge_one_is_granted() {
    let (core, alice) = with_alice().await;
    let name = completed(&core, &alice).await;
    let outcomes = join_all((0..20).map(|_| run(&core, closing("phone", &alice, Some(&name))))).await;
    let refusals: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    assert_eq!(refusals, vec![ChallengeError::from(ClientError::UnknownSession); 19]);
}

#[tokio::test]
async fn a_challenge_expires_however_often_it_is_polled() {
    let (core, alice) = with_alice().await;
    let name = pending(run(&core, closing("phone", &alice, None)).await).challenge;
    core.clock.advance(LIFETIME / 2);
    assert_eq!(pending(run(&core, closing("phone", &alice, Some(&name))).await).challenge, name);
    core.clock.advance(LIFETIME / 2);
    let late = Attempt { answer: Some(password("alice", "right password")), ..closing("phone", &alice, Some(&name)) };
    assert_eq!(run(&core, late).await.unwrap_err(), ClientError::UnknownSession.into());
}

#[tokio::test]
async fn only_an_offered_stage_that_proves_the_tokens_owner_counts() {
    let (core, alice) = with_alice().await;
    core.add("bob", |_| ()).await;
    let answer = async |answer| run(&core, Attempt { answer: Some(answer), ..closing("phone", &alice, None) }).await;
    for not_offered in [Answer::Dummy, Answer::Unknown, Answer::Provider, Answer::Captcha("x".to_owned())] {
        let progress = pending(answer(not_offered).await);
        assert_eq!((progress.completed, progress.failure), (vec![], Some(StageFailure::NotOffered)));
    }
    assert_eq!(answer(password("bob", "right password")).await.unwrap_err(), ChallengeError::OtherUser);
    answer(password("alice", "right password")).await.unwrap();
}

#[tokio::test]
async fn guesses_at_the_password_stage_lock_the_login() {
    let (core, alice) = with_alice().await;
    let guess =
        async || run(&core, Attempt { answer: Some(password("alice", "guess")), ..closing("x", &alice, None) }).await;
    assert_eq!(pending(guess().await).failure, Some(StageFailure::Login(LoginError::WrongPassword)));
    for _ in 0..50 {
        guess().await.unwrap_err();
    }
    assert!(matches!(guess().await, Err(ChallengeError::Client(ClientError::Login(LoginError::Throttled(_))))));
    assert!(matches!(core.login("alice", "right password").await, Err(LoginError::Throttled(_))));
}

#[tokio::test]
async fn a_sign_up_keeps_its_name_and_hashed_password_while_its_address_is_confirmed() {
    let core = open_core().await;
    let address = Address::parse(Medium::Email, "carol@example.org").unwrap();
    let request = CodeRequest {
        address: &address,
        purpose: CodePurpose::Register,
        client_secret: ClientSecret::parse("s").unwrap(),
        attempt: 1,
        link: None,
    };
    let (sid, _) = core.identity.codes.record_code(SOURCE, &request, "123456").await.unwrap();
    let verification =
        Verification { session: sid.to_string(), client_secret: "s".into(), server: None, server_token: None };
    let named = |name| RequestOptions { login: Some(login(name)), ..RequestOptions::default() };
    let first = Attempt {
        wishes: named("carol"),
        new_password: Some(Password::new("a new password")),
        answer: Some(Answer::Address(Medium::Email, verification)),
        ..attempt(Operation::Register, None, None)
    };
    let Progress { challenge, failure, .. } = pending(run(&core, first).await);
    assert_eq!(failure, Some(StageFailure::Unconfirmed));
    let kept: Challenge = core.identity.interactive.challenge(&challenge).await.unwrap();
    let kept = serde_json::to_string(&kept).unwrap();
    assert!(kept.contains("$argon2id$") && !kept.contains("a new password"));

    let again = || attempt(Operation::Register, None, Some(&challenge));
    assert_eq!(pending(run(&core, again()).await).completed, []);
    core.identity.codes.confirm_code(SOURCE, sid, "s", "123456").await.unwrap();
    for other in [
        Attempt { wishes: named("mallory"), ..again() },
        Attempt { new_password: Some(Password::new("another password")), ..again() },
    ] {
        assert_eq!(run(&core, other).await.unwrap_err(), ChallengeError::OtherRequest);
    }
    let permit = run(&core, again()).await.unwrap();
    assert_eq!((permit.wishes, permit.proof.unwrap().address()), (named("carol"), &address));
}

#[tokio::test]
async fn a_missing_password_does_not_spend_the_challenge() {
    let core = open_core().await;
    let name = pending(run(&core, attempt(Operation::Register, None, None)).await).challenge;
    let again = || attempt(Operation::Register, None, Some(&name));
    let bare = Attempt { answer: Some(Answer::Dummy), ..again() };
    assert_eq!(run(&core, bare).await.unwrap_err(), ChallengeError::NoPassword);
    let whole = Attempt { new_password: Some(Password::new("a new password")), ..again() };
    assert!(run(&core, whole).await.unwrap().password.is_some());
}

#[tokio::test]
async fn a_completed_stage_proves_nothing_once_the_password_has_changed() {
    let (core, alice) = with_alice().await;
    let name = completed(&core, &alice).await;
    let update = Update { password: Some(Password::new("new password")), keep: KeepDevices::All, ..Update::default() };
    let account = core.identity.accounts.update(SOURCE, &AccountKey::Id(alice.account.id), update).await.unwrap();
    let alice = Session { account, ..alice };
    assert_eq!(run(&core, closing("phone", &alice, Some(&name))).await.unwrap_err(), ChallengeError::OtherRequest);
}

#[tokio::test]
async fn whoever_learns_the_name_of_a_reset_cannot_choose_its_password() {
    let core = open_core().await;
    let address = Address::parse(Medium::Email, "carol@example.org").unwrap();
    let (purpose, client_secret) = (CodePurpose::ResetPassword, ClientSecret::parse("s").unwrap());
    let request = CodeRequest { address: &address, purpose, client_secret, attempt: 1, link: None };
    let (sid, _) = core.identity.codes.record_code(SOURCE, &request, "123456").await.unwrap();
    let proof = || {
        let (session, client_secret) = (sid.to_string(), "s".to_owned());
        Some(Answer::Address(Medium::Email, Verification { session, client_secret, server: None, server_token: None }))
    };
    let name =
        pending(run(&core, Attempt { answer: proof(), ..attempt(Operation::SetPassword, None, None) }).await).challenge;
    core.identity.codes.confirm_code(SOURCE, sid, "s", "123456").await.unwrap();

    let new_password = Some(Password::new("the thief's password"));
    let theft = Attempt { new_password, ..attempt(Operation::SetPassword, None, Some(&name)) };
    assert_eq!(run(&core, theft).await.unwrap_err(), ChallengeError::NoPassword);
    assert!(
        !serde_json::to_string(&core.identity.interactive.challenge(&name).await.unwrap()).unwrap().contains("$argon2")
    );
}
