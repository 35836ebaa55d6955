//! What the pages share: reading a visit, and showing a failure.

use std::collections::HashMap;

use actix_web::http::Method;
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};
use chatauth_identity::audit::Source;

use super::failure::Failure;
use crate::pages::{self, Page};
use crate::{Shared, body, forms, guard};

pub struct Visit {
    pub request: HttpRequest,
    pub source: Source,
    /// `None` unless the browser posted.
    pub form: Option<HashMap<String, String>>,
}

impl Visit {
    pub async fn serve(
        request: HttpRequest,
        payload: Payload,
        handler: impl AsyncFnOnce(Self) -> Result<HttpResponse, Failure>,
    ) -> HttpResponse {
        let work = async {
            let form = if request.method() == Method::POST {
                Some(pages::read_form(payload).await.ok_or_else(|| Failure::invalid("The form could not be read"))?)
            } else {
                None
            };
            let source = guard::source(&request, "matrix");
            let identity = request.app_data::<Data<Shared>>().map(|shared| &shared.identity);
            let deadline = identity.map_or(body::WORK_DEADLINE, |identity| body::login_deadline(identity));
            body::within(deadline, handler(Self { request, source, form })).await
        };
        Box::pin(work).await.unwrap_or_else(|failure| {
            let (status, error) = failure.explain();
            let paragraphs = vec!["Go back to your chat client, and start again from there.".to_owned()];
            Page { paragraphs, ..Page::failure("This did not work", format!("{error}.")) }.respond(status)
        })
    }

    pub fn query(&self, name: &str) -> Option<String> {
        forms::query(&self.request, &[name])
    }

    pub fn posted(&self, name: &str) -> Option<&str> {
        self.form.as_ref()?.get(name).map(String::as_str)
    }
}
