//! A client asks us to sign the person out: here, and in each app that was entered from this browser. No directory is
//! asked, and no mistake of the client's keeps anyone signed in.

use std::collections::HashSet;

use actix_web::HttpRequest;
use askama::Template;
use chatauth_identity::Jwt;
use chatauth_identity::model::{Account, AccountId};
use futures_util::future::{OptionFuture, join_all};
use serde_json::Value;

use super::grants::{BrowserUser, Grant};
use super::params::Params;
use super::reply::misconfigured;
use crate::frame::{Frame, Outcome, Visit, redirect, show};
use crate::paths::{CONFIRM_END_SESSION, with_query};

const SIGNED_OUT: &str = "/login?done=signed-out";

#[derive(Template)]
#[template(path = "provider/sign_out.html")]
struct Question<'a> {
    frame: Frame,
    login: Option<&'a str>,
    /// Why the person will not be sent back to the app.
    mistake: Option<&'a str>,
    action: String,
}

struct Request {
    /// The sign-in that the client's ID token names, if we can check that token.
    hint: Option<Grant>,
    /// Where the person goes afterwards, or what the operator must fix.
    location: Result<String, String>,
    browser: Browser,
}

/// What there is to end at the browser that asks.
#[derive(Default)]
struct Browser {
    /// The id of its console sessions.
    id: Option<String>,
    has_session: bool,
    account: Option<Account>,
    /// Those who may have entered an app from it.
    users: HashSet<AccountId>,
}

impl Browser {
    async fn of(visit: &Visit) -> Outcome<Self> {
        let mut browser = match visit.unchecked_session().await? {
            Some((id, account)) => Self { id: Some(id), has_session: true, account, ..Self::default() },
            None => Self { id: visit.browser_id(), ..Self::default() },
        };
        browser.users.extend(browser.account.as_ref().map(|account| account.id));
        if let Some(id) = &browser.id {
            let note = |_, user: BrowserUser| browser.users.extend([user.account]);
            visit.identity.records.each(&BrowserUser::prefix(id), note).await?;
        }
        Ok(browser)
    }

    fn has_opened(&self, grant: &Grant) -> bool {
        self.id.as_ref() == Some(&grant.browser_session)
    }
}

fn location(visit: &Visit, params: &Params) -> Result<String, String> {
    let one = |name| params.get(name).map_err(|_| format!("The app sent {name} twice."));
    // Anyone may name a client, so this needs no signature. The token's key may have been rotated away.
    let claims = one("id_token_hint")?.and_then(|hint| Jwt::parse(hint)?.claims::<Value>());
    let client = match (one("client_id")?, claims.as_ref().and_then(|claims| claims["aud"].as_str())) {
        (Some(named), Some(audience)) if named != audience => {
            return Err("The app's client_id is not that of its id_token_hint.".to_owned());
        }
        (named, audience) => named.or(audience).and_then(|id| visit.provider.as_ref()?.settings.client(id)),
    };
    match one("post_logout_redirect_uri")? {
        None => Ok(SIGNED_OUT.to_owned()),
        Some(uri) if client.is_some_and(|client| client.post_logout_redirect_uris.iter().any(|known| known == uri)) => {
            Ok(with_query(uri, &[("state", one("state")?.unwrap_or_default())]))
        }
        Some(_) => {
            Err("The app must name itself by client_id or id_token_hint, and its post_logout_redirect_uri must be \
                        among that client's post_logout_redirect_uris in chatauth's settings."
                .to_owned())
        }
    }
}

impl Request {
    async fn parse(visit: &Visit, params: &Params) -> Outcome<Self> {
        let verified =
            params.get("id_token_hint").ok().flatten().map(|it| visit.identity.signing_keys.verify("JWT", it));
        let claims = OptionFuture::from(verified).await.transpose()?.flatten().unwrap_or_default();
        let hint = match (claims["sub"].as_str().and_then(|sub| sub.parse().ok()), claims["sid"].as_str()) {
            (Some(account), Some(sid)) => visit.identity.records.get(&Grant::key(account, sid)).await?.value,
            _ => None,
        };
        Ok(Self { hint, location: location(visit, params), browser: Browser::of(visit).await? })
    }

    async fn sign_out(&self, visit: &Visit) -> Outcome<()> {
        let (provider, browser) = (visit.provider()?, &self.browser);
        if browser.has_session {
            visit.switch_session(None, false).await?;
        }
        if let Some(hint) = &self.hint {
            visit.web.sessions.end_with_id(hint.account, &hint.browser_session).await?;
            // The client that asks has ended its own session, so that one need not stay listed.
            provider.end_by(Grant::ending, hint.account, |grant| grant.sid == hint.sid).await?;
        }
        let endings = browser.users.iter().map(|user| provider.end(*user, |grant| browser.has_opened(grant)));
        Ok(join_all(endings).await.into_iter().collect::<Result<(), _>>()?)
    }
}

/// Any site can send a browser here, so the person is asked unless the client proves that it belongs to this browser.
pub(super) async fn begin(visit: Visit, http: HttpRequest) -> Outcome {
    let params = Params::parse(http.query_string().as_bytes());
    let request = Request::parse(&visit, &params).await?;
    let Request { hint, location, browser } = &request;
    let is_proved = location.is_ok() && hint.as_ref().is_some_and(|hint| browser.has_opened(hint));
    if is_proved || (!browser.has_session && browser.users.is_empty()) {
        request.sign_out(&visit).await?;
        return Ok(redirect(location.as_ref().map_err(|fix| misconfigured(fix))?));
    }
    Ok(show(&Question {
        frame: Frame::plain(&visit)?,
        login: browser.account.as_ref().map(|account| account.login.as_str()),
        mistake: location.as_ref().err().map(String::as_str),
        action: format!("{CONFIRM_END_SESSION}?{}", params.without(&[])),
    }))
}

pub(super) async fn confirm(visit: Visit, http: HttpRequest) -> Outcome {
    let request = Request::parse(&visit, &Params::parse(http.query_string().as_bytes())).await?;
    request.sign_out(&visit).await?;
    Ok(redirect(request.location.as_deref().unwrap_or(SIGNED_OUT)))
}
