//! `/account`: how someone signs in, and where they are signed in.

use askama::Template;
use chatauth_identity::model::{Account, Device};
use chatauth_identity::web::SessionInfo;
use futures_util::future::OptionFuture;

use crate::frame::{Form, Frame, Outcome, Person, redirect, show};
use crate::provider::AppSignIn;

const NOTICES: &[(&str, &str)] = &[
    ("password", "Your password is changed, and your other browsers and devices are signed out."),
    ("second-factor-removed", "Your second factor is removed."),
    ("session", "That browser is signed out."),
    ("device", "That device is signed out."),
    ("app", "That app is signed out."),
    ("others", "Your other browsers and devices are signed out."),
];

#[derive(Template)]
#[template(path = "account/home.html")]
struct Home<'a> {
    frame: Frame,
    account: &'a Account,
    can_change_password: bool,
    recovery_codes: usize,
    this_session: &'a str,
    sessions: Vec<SessionInfo>,
    devices: Vec<Device>,
    /// `None` without the OpenID provider.
    apps: Option<Vec<AppSignIn>>,
}

pub(super) async fn page(Person { visit, session }: Person) -> Outcome {
    let (web, account) = (&visit.web, &session.account);
    let mut sessions = web.sessions.list(&session).await?;
    sessions.sort_by_key(|other| other.id != session.info.id);
    Ok(show(&Home {
        frame: Frame::signed_in(&visit).await?.with_notices(NOTICES),
        account,
        can_change_password: web.passwords.can_change(account),
        recovery_codes: web.second_factors.recovery_codes_left(account).await?,
        this_session: &session.info.id,
        sessions,
        devices: web.sessions.devices(&session).await?,
        apps: OptionFuture::from(visit.provider.as_ref().map(|provider| provider.sign_ins(account.id)))
            .await
            .transpose()?,
    }))
}

pub(super) async fn end_session(Person { visit, session }: Person, form: Form) -> Outcome {
    visit.web.sessions.end(&visit.source, &session, form.get("id")).await?;
    Ok(redirect("/account?done=session"))
}

pub(super) async fn end_device(Person { visit, session }: Person, form: Form) -> Outcome {
    visit.web.sessions.end_device(&visit.source, &session, form.get("id")).await?;
    Ok(redirect("/account?done=device"))
}

pub(super) async fn end_app(Person { visit, session }: Person, form: Form) -> Outcome {
    if let Some(provider) = &visit.provider {
        provider.end(session.account.id, |grant| grant.sid == form.get("id")).await?;
    }
    Ok(redirect("/account?done=app"))
}

pub(super) async fn end_others(Person { visit, session }: Person) -> Outcome {
    visit.carry_on(&visit.web.sessions.end_others(&visit.source, &session).await?);
    if let Some(provider) = &visit.provider {
        provider.end(session.account.id, |grant| provider.can_tell(grant)).await?;
    }
    Ok(redirect("/account?done=others"))
}
