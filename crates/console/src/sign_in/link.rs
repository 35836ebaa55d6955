//! The link that `chatauth console link` prints. It takes the press of a button, since previews in chats open links.

use actix_web::http::StatusCode;
use askama::Template;
use chatauth_identity::ClientError;

use crate::frame::{Form, Frame, Outcome, Problem, Visit, redirect, show};
use crate::paths;

#[derive(Template)]
#[template(path = "sign_in/link.html")]
struct LinkPage {
    frame: Frame,
    token: String,
}

pub(super) async fn form(visit: Visit) -> Outcome {
    Ok(show(&LinkPage { frame: Frame::plain(&visit)?, token: visit.query("token") }))
}

pub(super) async fn open(visit: Visit, form: Form) -> Outcome {
    let session = match visit.web.sessions.open_link(&visit.source, form.get("token"), visit.browser()).await {
        Err(ClientError::UnknownSession) => {
            let text = "A link works once, within ten minutes. “chatauth console link” prints a new one.";
            return Err(
                Problem::new(StatusCode::GONE, "This link no longer works", text).leading_to("Sign in", paths::LOGIN)
            );
        }
        opened => opened?,
    };
    visit.switch_session(Some(&session), false).await?;
    Ok(redirect(paths::ADMIN))
}
