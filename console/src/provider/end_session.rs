//! A client asks us to sign the person out: here, and in each app that they entered from this browser session.

use actix_web::HttpRequest;
use askama::Template;
use chatauth_identity::model::AccountId;
use chatauth_identity::web::{WebSession, WebUser};

use super::grants::Grant;
use super::params::Params;
use super::reply::misconfigured;
use crate::frame::{Frame, Outcome, Visit, redirect, show};
use crate::paths::with_query;

pub(super) const CONFIRM: &str = "/oidc/end-session/confirm";

#[derive(Template)]
#[template(path = "provider/sign_out.html")]
struct Question<'a> {
    frame: Frame,
    login: &'a str,
    action: String,
}

struct Request {
    /// The account and the `sid` in the client's ID token.
    hint: Option<(AccountId, String)>,
    /// Where the person goes afterwards.
    location: String,
}

impl Request {
    async fn parse(visit: &Visit, params: &Params) -> Outcome<Self> {
        let one = |name| params.get(name).map_err(|_| misconfigured(&format!("The app sent {name} twice.")));
        let claims = match one("id_token_hint")? {
            Some(hint) => {
                let unknown =
                    || misconfigured("The app's id_token_hint is not signed with a key that chatauth still has.");
                Some(visit.identity.signing_keys.verify("JWT", hint).await?.ok_or_else(unknown)?)
            }
            None => None,
        };
        let text = |name: &str| claims.as_ref().and_then(|claims| claims[name].as_str());
        let client = match (one("client_id")?, text("aud")) {
            (Some(named), Some(audience)) if named != audience => {
                return Err(misconfigured("The app's client_id is not that of its id_token_hint."));
            }
            (named, audience) => named.or(audience).and_then(|id| visit.provider.as_ref()?.settings.client(id)),
        };
        let location = match one("post_logout_redirect_uri")? {
            None => "/login?done=signed-out".to_owned(),
            Some(uri)
                if client.is_some_and(|client| client.post_logout_redirect_uris.iter().any(|known| known == uri)) =>
            {
                with_query(uri, &[("state", one("state")?.unwrap_or_default())])
            }
            Some(_) => {
                return Err(misconfigured(
                    "The app must name itself by client_id or id_token_hint, and its post_logout_redirect_uri must be among \
                     that client's post_logout_redirect_uris in chatauth's settings.",
                ));
            }
        };
        Ok(Self { hint: text("sub").and_then(|sub| sub.parse().ok()).zip(text("sid").map(str::to_owned)), location })
    }

    async fn finish(self, visit: &Visit) -> Outcome {
        let provider = visit.provider()?;
        if let Some((account, sid)) = &self.hint {
            provider.end(*account, |grant| grant.sid == *sid).await?;
        }
        if let Some(session) = person(visit).await? {
            let is_meant = |grant: &Grant| grant.browser_session == session.info.id && provider.can_tell(grant);
            provider.end(session.account.id, is_meant).await?;
            visit.switch_session(None).await?;
        }
        Ok(redirect(&self.location))
    }
}

async fn person(visit: &Visit) -> Outcome<Option<&WebSession>> {
    Ok(if let Some(WebUser::Person(session)) = visit.user().await? { Some(session) } else { None })
}

/// Any site can send a browser here, so the person is asked unless the client proves that it belongs to this session.
pub(super) async fn begin(visit: Visit, http: HttpRequest) -> Outcome {
    let params = Params::parse(http.query_string().as_bytes());
    let request = Request::parse(&visit, &params).await?;
    let Some(session) = person(&visit).await? else { return request.finish(&visit).await };
    if let Some((account, sid)) = &request.hint
        && let Some(grant) = visit.identity.records.get::<Grant>(&Grant::key(*account, sid)).await?.value
        && grant.browser_session == session.info.id
    {
        return request.finish(&visit).await;
    }
    let action = format!("{CONFIRM}?{}", params.without(&[]));
    Ok(show(&Question { frame: Frame::plain(&visit)?, login: session.account.login.as_str(), action }))
}

pub(super) async fn confirm(visit: Visit, http: HttpRequest) -> Outcome {
    Request::parse(&visit, &Params::parse(http.query_string().as_bytes())).await?.finish(&visit).await
}
