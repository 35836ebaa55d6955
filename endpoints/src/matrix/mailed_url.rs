//! The page that a mailed URL opens. Mail scanners open URLs too, so only its button confirms.

use actix_web::http::StatusCode;
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::{ClientError, CodePurpose};

use super::browser::Visit;
use super::failure::Failure;
use crate::Shared;
use crate::pages::{Form, Page};

pub async fn serve(request: HttpRequest, payload: Payload, shared: Data<Shared>) -> HttpResponse {
    Visit::serve(request, payload, async |visit| match page(&visit, &shared).await {
        Ok(page) => Ok(page.respond(StatusCode::OK)),
        Err(ClientError::UnknownSession | ClientError::WrongCode | ClientError::ExpiredCode) => {
            Err(Failure::invalid("This link is incomplete, was used already or has expired"))
        }
        Err(error) => Err(error.into()),
    })
    .await
}

async fn page(visit: &Visit, shared: &Shared) -> Result<Page, ClientError> {
    let [Some(sid), Some(client_secret), Some(code)] = ["sid", "client_secret", "token"].map(|name| visit.query(name))
    else {
        return Err(ClientError::UnknownSession);
    };
    let session = sid.parse().map_err(|_| ClientError::UnknownSession)?;
    if visit.form.is_some() {
        shared.identity.codes.confirm_code(&visit.source, session, &client_secret, &code).await?;
        return Ok(Page::message("Confirmed", "You can close this page and go back to your chat client."));
    }
    let (address, purpose) = shared.identity.codes.code_session(session, &client_secret).await?;
    let (title, consequence) = match purpose {
        CodePurpose::Register | CodePurpose::Typed => ("Create an account?", "create an account with this address"),
        CodePurpose::AddAddress => ("Add this address?", "add this address to their account"),
        CodePurpose::ResetPassword => ("Reset your password?", "set a new password for the account with this address"),
    };
    Ok(Page {
        title: title.to_owned(),
        paragraphs: vec![
            format!("If you confirm, whoever asked for this mail can {consequence}."),
            "If that was not you, close this page.".to_owned(),
        ],
        facts: vec![("Address", address.value().to_owned()), ("Server", shared.settings.public.server_name.clone())],
        form: Some(Form { submit: "Confirm", ..Form::default() }),
        ..Page::default()
    })
}
