//! Interactive authentication on the wire: the `auth` object in, the 401 out.

use actix_web::http::StatusCode;
use chatauth_identity::model::Medium;
use chatauth_identity::{
    Answer, Attempt, ChallengeError, Operation, Permit, Progress, RequestOptions, Session, Stage, StageFailure,
};
use serde_json::{Map, Value, json};

use super::call::Call;
use super::failure::{Failure, sentence};
use super::fields::Fields;
use super::paths::OWN_PREFIX;

const OAUTH2: &str = "m.login.oauth2";
const STAGES: [(&str, Stage); 7] = [
    ("m.login.password", Stage::Password),
    ("m.login.recaptcha", Stage::Captcha),
    ("m.login.sso", Stage::Provider),
    (OAUTH2, Stage::Provider),
    ("m.login.email.identity", Stage::Address(Medium::Email)),
    ("m.login.msisdn", Stage::Address(Medium::Phone)),
    ("m.login.dummy", Stage::Dummy),
];

pub fn stage_named(name: &str) -> Option<Stage> {
    STAGES.iter().find(|(known, _)| *known == name).map(|(_, stage)| *stage)
}

fn names(stage: Stage) -> impl Iterator<Item = &'static str> + Clone {
    STAGES.iter().filter(move |(_, known)| *known == stage).map(|(name, _)| *name)
}

/// The request as an attempt at `operation`, with no options or new password yet.
pub fn attempt<'a>(
    call: &Call,
    fields: &Fields,
    operation: Operation,
    session: Option<&'a Session>,
) -> Result<Attempt<'a>, Failure> {
    let (mut challenge, mut answer) = (None, None);
    if let Some(auth) = fields.object("auth")? {
        answer = auth.text("type")?.map(|name| answer_to(call, stage_named(name), &auth)).transpose()?;
        challenge = auth.text("session")?.filter(|name| !name.is_empty()).map(str::to_owned);
    }
    // The pattern is the same under every prefix, and a target in the path is part of the operation.
    let route = format!("{} {}", call.request.method(), call.request.match_pattern().unwrap_or_default());
    Ok(Attempt { route, operation, session, wishes: RequestOptions::default(), new_password: None, challenge, answer })
}

fn answer_to(call: &Call, stage: Option<Stage>, auth: &Fields) -> Result<Answer, Failure> {
    Ok(match stage {
        Some(Stage::Password) => Answer::Password(
            auth.identifier(&call.settings().server_name)?,
            auth.password("password")?.ok_or_else(|| Failure::missing("password"))?,
        ),
        Some(Stage::Captcha) => Answer::Captcha(auth.required("response")?.to_owned()),
        Some(Stage::Provider) => Answer::Provider,
        Some(Stage::Address(medium)) => Answer::Address(medium, auth.nested_verification()?),
        Some(Stage::Dummy) => Answer::Dummy,
        None => Answer::Unknown,
    })
}

/// For an operation that needs nothing but its user's consent.
pub async fn confirm(call: &Call, fields: &Fields, operation: Operation, session: &Session) -> Result<Permit, Failure> {
    let attempt = attempt(call, fields, operation, Some(session))?;
    call.identity().interactive.authorise(&call.source, attempt).await.map_err(|error| refusal(call, error))
}

pub fn refusal(call: &Call, error: ChallengeError) -> Failure {
    match error {
        ChallengeError::Pending(progress) => Failure::Refused(StatusCode::UNAUTHORIZED, challenge(call, *progress)),
        other => without_challenge(other),
    }
}

pub fn without_challenge(error: ChallengeError) -> Failure {
    match error {
        ChallengeError::Pending(_)
        | ChallengeError::OtherRequest
        | ChallengeError::OtherUser
        | ChallengeError::NoFlow => Failure::forbidden(sentence(&error)),
        ChallengeError::NoPassword => Failure::bad("M_MISSING_PARAM", sentence(&error)),
        ChallengeError::Client(error) => error.into(),
    }
}

fn challenge(call: &Call, progress: Progress) -> Value {
    let Progress { challenge: session, flows, completed, failure } = progress;
    let mut params = Map::new();
    for stage in flows.iter().flatten() {
        if let (Stage::Captcha, Some(captcha)) = (stage, call.identity().interactive.captcha()) {
            params.extend(names(*stage).map(|name| (name.to_owned(), json!({ "public_key": captcha.site_key }))));
        }
        if *stage == Stage::Provider {
            let page = call.settings().url_of(&format!("{OWN_PREFIX}/auth/{OAUTH2}/fallback/web?session={session}"));
            params.insert(OAUTH2.to_owned(), json!({ "uri": page.map(String::from) }));
        }
    }
    let flows: Vec<Value> =
        flows.iter().flat_map(|flow| spellings(flow)).map(|flow| json!({ "stages": flow })).collect();
    let mut body = json!({ "flows": flows, "params": params, "session": session });
    if !completed.is_empty() {
        body["completed"] = completed.into_iter().flat_map(names).collect();
    }
    if let Some(failure) = failure {
        let (errcode, error) = explain(failure);
        (body["errcode"], body["error"]) = (errcode.into(), error.into());
    }
    body
}

/// A stage with two names makes two flows.
fn spellings(flow: &[Stage]) -> Vec<Vec<&'static str>> {
    flow.iter().fold(vec![Vec::new()], |starts, stage| {
        starts.iter().flat_map(|start| names(*stage).map(move |name| [start.as_slice(), &[name]].concat())).collect()
    })
}

pub fn explain(failure: StageFailure) -> (&'static str, String) {
    let (errcode, error) = match failure {
        StageFailure::Login(error) => return ("M_FORBIDDEN", Failure::from(error).explain().1),
        StageFailure::NotOffered => ("M_UNRECOGNIZED", "That stage is not offered for this request"),
        StageFailure::WrongCaptcha => ("M_CAPTCHA_INVALID", "The captcha was not solved"),
        StageFailure::Unconfirmed => ("M_UNAUTHORIZED", "This stage has not been confirmed yet"),
        StageFailure::WrongVerification => {
            ("M_THREEPID_AUTH_FAILED", "The verification is unknown, spent, has expired or is for something else")
        }
    };
    (errcode, error.to_owned())
}
