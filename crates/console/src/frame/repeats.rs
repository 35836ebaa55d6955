//! A double click, or the reload of a page that answered a form, sends that form again. It is acted on once.

use actix_web::body::{BoxBody, to_bytes};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::{StatusCode, header};
use actix_web::middleware::Next;
use actix_web::{Error, HttpResponse};
use chatauth_identity::Unavailable;
use chatauth_identity::web::Turn;
use serde::{Deserialize, Serialize};

use super::cookie;
use super::html::page_of;
use super::problem::{Outcome, Problem};
use super::visit::Visit;

#[derive(Serialize, Deserialize)]
struct Answer {
    /// Where it led, if it was no page.
    location: Option<String>,
    page: String,
    cookie: cookie::Content,
}

/// `form` is the whole body. It holds a value that is new with each page, so only a repeat has the same.
pub(super) async fn act_once(
    visit: &Visit,
    form: &[u8],
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    let name = format!("{} {} ", request.uri(), visit.cookie().sent().mark().unwrap_or_default());
    let turn = match visit.web.answers.take_turn(&[name.as_bytes(), form].concat()).await {
        Ok(Turn::First(turn)) => turn,
        Ok(Turn::Repeat(answer)) => return Ok(respond(request, repeat(visit, &answer))),
        Ok(Turn::Late) => {
            let text = "Nothing was changed this time. A secret or a recovery code is not shown again.";
            let problem = Problem::new(StatusCode::GONE, "That was done already", text);
            return Ok(request.error_response(problem));
        }
        Err(cause) => return Ok(request.error_response(Problem::from(cause))),
    };
    let response = next.call(request).await;
    let is_done = |response: &ServiceResponse| matches!(response.status(), StatusCode::OK | StatusCode::SEE_OTHER);
    if !response.as_ref().is_ok_and(is_done) {
        turn.finish(None, false).await;
        return response;
    }
    let (request, response) = response?.into_parts();
    let (head, body) = response.into_parts();
    let page = to_bytes(body).await?;
    let location = head.headers().get(header::LOCATION).and_then(|it| it.to_str().ok()).map(str::to_owned);
    let answer = Answer { location, page: String::from_utf8_lossy(&page).into(), cookie: visit.cookie().current() };
    let may_be_reloaded = answer.location.is_none() && !visit.is_way_in_or_out();
    turn.finish(serde_json::to_vec(&answer).ok().as_deref(), may_be_reloaded).await;
    Ok(ServiceResponse::new(request, head.set_body(page).map_into_boxed_body()))
}

fn repeat(visit: &Visit, answer: &[u8]) -> Outcome {
    let Answer { location, page, cookie } = serde_json::from_slice(answer).map_err(Unavailable::new)?;
    visit.cookie().replace(cookie);
    Ok(match location {
        Some(location) => HttpResponse::SeeOther().insert_header((header::LOCATION, location)).finish(),
        None => page_of(StatusCode::OK, page),
    })
}

fn respond(request: ServiceRequest, outcome: Outcome) -> ServiceResponse {
    match outcome {
        Ok(response) => request.into_response(response),
        Err(problem) => request.error_response(problem),
    }
}
