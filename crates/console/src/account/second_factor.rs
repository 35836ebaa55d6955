//! `/account/second-factor`: an authenticator app, and the recovery codes that stand in for it.

use askama::Template;
use chatauth_identity::keys::Digest;
use chatauth_identity::model::Totp;
use secrecy::ExposeSecret;

use crate::frame::{Enrolling, Form, Frame, Outcome, Person, QrCode, redirect, show, show_form};
use crate::paths::{self, Next, with_query};
use crate::sign_out::{Reader, Report};

#[derive(Template)]
#[template(path = "account/second_factor.html")]
struct StatePage {
    frame: Frame,
    recovery_codes: usize,
    is_required: bool,
}

#[derive(Template)]
#[template(path = "account/enrol.html")]
struct EnrolPage<'a> {
    frame: Frame,
    form: &'a Form,
    action: String,
    qr_code: QrCode,
    uri: String,
    /// The seed, in groups of four.
    key: String,
    is_demanded: bool,
    is_replacing: bool,
    /// They have seen another key, which belonged to an earlier sign-in.
    is_new_key: bool,
}

#[derive(Template)]
#[template(path = "account/recovery_codes.html")]
struct CodesPage {
    frame: Frame,
    codes: Vec<String>,
    is_newly_enrolled: bool,
    report: Option<Report>,
    next: Next,
}

#[derive(Template)]
#[template(path = "account/remove_second_factor.html")]
struct RemovalPage {
    frame: Frame,
}

pub(super) async fn page(Person { visit, session }: Person) -> Outcome {
    let (second_factors, account) = (&visit.web.second_factors, &session.account);
    if !account.has_second_factor() {
        return Ok(redirect(paths::ENROL));
    }
    Ok(show(&StatePage {
        frame: Frame::signed_in(&visit).await?,
        recovery_codes: second_factors.recovery_codes_left(account).await?,
        is_required: second_factors.is_required(account).await?,
    }))
}

async fn enrol_page(Person { visit, session }: &Person, form: &Form) -> Outcome {
    let seed = visit.web.second_factors.offered_seed(session)?;
    let uri = Totp::uri(&session.account.login, seed.expose_secret());
    let (earlier, shown) = (visit.query("seen"), data_encoding::HEXLOWER.encode(&Digest::of(uri.as_bytes()).0[..4]));
    let page = EnrolPage {
        frame: Frame::signed_in(visit).await?,
        form,
        action: with_query(&visit.next().through(paths::ENROL), &[("seen", &shown)]),
        is_new_key: !earlier.is_empty() && earlier != shown,
        qr_code: QrCode::of(&uri)?,
        uri,
        key: seed.expose_secret().as_bytes().chunks(4).map(String::from_utf8_lossy).collect::<Vec<_>>().join(" "),
        is_demanded: session.must_enrol,
        is_replacing: session.account.has_second_factor(),
    };
    Ok(show_form(form, &page))
}

pub(super) async fn form(Enrolling(person): Enrolling) -> Outcome {
    person.visit.require_recent_sign_in().await?;
    enrol_page(&person, &Form::default()).await
}

pub(super) async fn enrol(Enrolling(person): Enrolling, mut form: Form) -> Outcome {
    let Person { visit, session } = &person;
    if !session.is_recent {
        let back = with_query(&visit.next().through(paths::ENROL), &[("seen", &visit.query("seen"))]);
        return Ok(redirect(&Next::parse(&back).through(paths::CONFIRM)));
    }
    // Its look-ups are kept, so that no outage can come between making the codes and showing them.
    Frame::signed_in(visit).await?;
    match visit.web.second_factors.enrol(&visit.source, session, form.get("code")).await {
        Ok((cookie, codes)) => {
            visit.carry_on(&cookie);
            visit.await_sign_out(&session.account).await;
            Ok(show(&CodesPage {
                frame: Frame::signed_in(visit).await?,
                codes,
                is_newly_enrolled: true,
                report: visit.sign_out_report(&session.account, Reader::Owner, String::new()).await.unwrap_or_default(),
                next: visit.next(),
            }))
        }
        Err(error) => {
            form.refuse("code", error);
            enrol_page(&person, &form).await
        }
    }
}

pub(super) async fn replace_codes(Person { visit, session }: Person) -> Outcome {
    visit.require_recent_sign_in().await?;
    let frame = Frame::signed_in(&visit).await?;
    let codes = visit.web.second_factors.replace_recovery_codes(&visit.source, &session).await?;
    Ok(show(&CodesPage { frame, codes, is_newly_enrolled: false, report: None, next: visit.next() }))
}

pub(super) async fn ask_to_remove(Person { visit, .. }: Person) -> Outcome {
    visit.require_recent_sign_in().await?;
    Ok(show(&RemovalPage { frame: Frame::signed_in(&visit).await? }))
}

pub(super) async fn remove(Person { visit, session }: Person) -> Outcome {
    visit.require_recent_sign_in().await?;
    visit.carry_on(&visit.web.second_factors.remove_and_carry_on(&visit.source, &session).await?);
    visit.await_sign_out(&session.account).await;
    Ok(redirect("/account?done=second-factor-removed"))
}
