use std::time::Duration;

use super::{SessionCookie, SignInStep, Web, WebSettings, WebUser};
use crate::passwords::Password;
use crate::testing::{Core, SOURCE};
use crate::{ClientError, MoreSettings};

async fn start() -> Core {
    let core = Core::with_more(
        Core::settings(),
        MoreSettings { web: Some(WebSettings::default()), ..MoreSettings::default() },
    )
    .await;
    core.add("alice", |_| ()).await;
    core
}

async fn sign_in(web: &Web) -> SessionCookie {
    match web.sign_ins.with_password(SOURCE, "alice", &Password::new("right password"), "").await.unwrap() {
        SignInStep::Done(cookie) => cookie,
        step => panic!("{step:?}"),
    }
}

/// `None` once the session has ended.
async fn is_recent(web: &Web, cookie: &SessionCookie) -> Option<bool> {
    web.sessions.check(cookie).await.unwrap().map(|user| matches!(user, WebUser::Person(session) if session.is_recent))
}

#[tokio::test]
async fn a_session_ends_when_idle_and_at_its_lifetime_and_activity_does_not_keep_it_recent() {
    let core = start().await;
    let web = core.identity.web.as_ref().unwrap();
    let (idle, busy) = (sign_in(web).await, sign_in(web).await);
    for minutes in (6..12 * 60).step_by(6) {
        core.clock.advance(Duration::from_mins(6));
        assert_eq!(is_recent(web, &busy).await, Some(minutes < 10), "{minutes}");
        if minutes == 30 {
            assert_eq!(is_recent(web, &idle).await, None);
        }
    }
    core.clock.advance(Duration::from_mins(6));
    assert_eq!(is_recent(web, &busy).await, None);
}

#[tokio::test]
async fn an_account_has_at_most_twenty_sessions() {
    let core = start().await;
    let (web, mut cookies) = (core.identity.web.as_ref().unwrap(), Vec::new());
    for _ in 0..21 {
        cookies.push(sign_in(web).await);
        core.clock.advance(Duration::from_secs(1));
    }
    assert_eq!([is_recent(web, &cookies[0]).await, is_recent(web, &cookies[1]).await], [None, Some(true)]);
}

#[tokio::test]
async fn a_link_ends_after_ten_minutes() {
    let core = start().await;
    let sessions = &core.identity.web.as_ref().unwrap().sessions;
    let (early, late) = (sessions.issue_link(SOURCE).await.unwrap(), sessions.issue_link(SOURCE).await.unwrap());
    core.clock.advance(Duration::from_secs(599));
    sessions.open_link(SOURCE, &early, "").await.unwrap();
    core.clock.advance(Duration::from_secs(1));
    assert_eq!(sessions.open_link(SOURCE, &late, "").await.unwrap_err(), ClientError::UnknownSession);
}
