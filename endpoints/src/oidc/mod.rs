//! Where an OIDC provider sends people back to, whichever protocol began their sign-in.

use actix_web::http::{Method, StatusCode, header};
use actix_web::{HttpRequest, HttpResponse, web};
use chatauth_identity::model::TotpCode;
use chatauth_identity::store::Index;
use chatauth_identity::{AccountError, ClientError, Confirmation, Refusal};
use serde::Deserialize;

use crate::body::within_deadline;
use crate::pages::{Field, Form, Input, Page, read_form};
use crate::route::{Access, Route};
use crate::{Shared, guard};

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/oidc/callback", Access::Anyone, callback),
        Route::new(Method::POST, "/oidc/confirm", Access::Anyone, confirm),
    ]
}

#[derive(Deserialize)]
struct Callback {
    state: String,
    code: Option<String>,
    iss: Option<String>,
    error: Option<String>,
}

#[derive(Deserialize)]
struct Answer {
    token: String,
    #[serde(default)]
    code: String,
    #[serde(default)]
    decline: bool,
}

async fn callback(http: HttpRequest, shared: web::Data<Shared>) -> HttpResponse {
    let Ok(query) = web::Query::<Callback>::from_query(http.query_string()) else {
        return failure(&ClientError::UnknownSession);
    };
    let source = guard::source(&http, "oidc");
    let [code, issuer, error] = [&query.code, &query.iss, &query.error].map(Option::as_deref);
    match within_deadline(shared.identity.oidc.oidc_callback_from(&source, &query.state, code, issuer, error)).await {
        Ok(confirmation) => question(&shared, confirmation).respond(StatusCode::OK),
        Err(error) => failure(&error),
    }
}

async fn confirm(http: HttpRequest, shared: web::Data<Shared>, payload: web::Payload) -> HttpResponse {
    let Some(answer) = read_form(payload).await else { return failure(&ClientError::UnknownSession) };
    within_deadline(Box::pin(act_on(&http, &shared, &answer))).await.unwrap_or_else(|error| failure(&error))
}

async fn act_on(http: &HttpRequest, shared: &Shared, answer: &Answer) -> Result<HttpResponse, ClientError> {
    if answer.decline {
        shared.identity.oidc.decline_oidc(&answer.token).await?;
        let page = Page::message("Sign-in cancelled", "Nobody was signed in. You can close this page.");
        return Ok(page.respond(StatusCode::OK));
    }
    let code = TotpCode::parse(&answer.code);
    match shared.identity.oidc.confirm_oidc(&guard::source(http, "oidc"), &answer.token, code).await {
        Ok(intent) => Ok(match intent.return_to.and_then(|path| shared.settings.public.url_of(&path)) {
            Some(url) => HttpResponse::SeeOther().insert_header((header::LOCATION, url.as_str())).finish(),
            None => Page::message("Confirmed", "You can close this page and go back to your chat app.")
                .respond(StatusCode::OK),
        }),
        Err(ClientError::Login(error)) if matches!(error.refusal(), Refusal::Failed | Refusal::SecondFactor) => {
            let confirmation = shared.identity.oidc.oidc_confirmation(&answer.token).await?;
            if !confirmation.needs_second_factor {
                return Err(ClientError::Login(error));
            }
            let error = Some("That code is wrong or was used before. Enter the next one from your app.".to_owned());
            Ok(Page { error, ..question(shared, confirmation) }.respond(StatusCode::FORBIDDEN))
        }
        Err(error) => Err(error),
    }
}

fn question(shared: &Shared, confirmation: Confirmation) -> Page {
    let server = &shared.settings.public.server_name;
    let title = if confirmation.intent.allows.is_some() {
        format!("Confirm a change at {server}")
    } else {
        format!("Sign in to {server}?")
    };
    let facts = [
        ("Account", Some(confirmation.login.map_or_else(|| "A new account".to_owned(), |login| login.to_string()))),
        ("Provider", Some(confirmation.provider)),
        ("This allows an app to", confirmation.intent.allows),
        ("Begun at", Some(confirmation.begun_at.to_string())),
        ("Begun from", confirmation.begun_from.map(|address| address.to_string())),
    ];
    let second_factor = Field { name: "code", label: "Code from your authenticator app", input: Input::Code };
    Page {
        facts: facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect(),
        form: Some(Form {
            action: "confirm".to_owned(),
            hidden: vec![("token", confirmation.token)],
            fields: confirmation.needs_second_factor.then_some(second_factor).into_iter().collect(),
            submit: "Confirm",
            decline: Some("This was not me"),
        }),
        ..Page::message(
            title,
            "Confirm only if you began this yourself, just now. If someone sent you the link, they would get into your account.",
        )
    }
}

fn failure(error: &ClientError) -> HttpResponse {
    let outage = (StatusCode::SERVICE_UNAVAILABLE, "The service is not available. Try again in a moment.".to_owned());
    let (status, text) = match error {
        ClientError::UnknownSession => (
            StatusCode::BAD_REQUEST,
            "This link is incomplete, has expired or was used before. Start again from your chat app.".to_owned(),
        ),
        ClientError::UnknownSubject(subject) => (
            StatusCode::FORBIDDEN,
            format!("No account here is connected to you. Ask the operator to connect the subject {subject}."),
        ),
        ClientError::ProviderRefused(_) | ClientError::UnknownProvider => (
            StatusCode::FORBIDDEN,
            "The identity provider did not sign you in. Start again from your chat app.".to_owned(),
        ),
        ClientError::Login(error) => match error.refusal() {
            Refusal::Throttled(wait) => (
                StatusCode::TOO_MANY_REQUESTS,
                format!("There were too many failed attempts. Try again in {} seconds.", wait.as_secs() + 1),
            ),
            Refusal::Unavailable(_) => outage,
            _ => (StatusCode::FORBIDDEN, "This account may not sign in. Ask the operator.".to_owned()),
        },
        ClientError::Account(AccountError::Taken(Index::Subject)) => {
            (StatusCode::FORBIDDEN, "You have an account here already. Sign in with that one.".to_owned())
        }
        ClientError::Unavailable(_) => outage,
        _ => (StatusCode::FORBIDDEN, "No account could be made for you. Ask the operator.".to_owned()),
    };
    Page::failure("You are not signed in", text).respond(status)
}
