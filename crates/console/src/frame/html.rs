//! Routes and responses as browsers expect them.

use actix_web::http::{StatusCode, header};
use actix_web::{FromRequest, Handler, HttpResponse, Responder, Route, guard, web};
use askama::Template;

use super::look::Look;

pub(crate) fn get<Args: FromRequest + 'static>(handler: impl Handler<Args, Output: Responder + 'static>) -> Route {
    web::route().guard(guard::Any(guard::Get()).or(guard::Head())).to(handler)
}

pub(crate) fn post<Args: FromRequest + 'static>(handler: impl Handler<Args, Output: Responder + 'static>) -> Route {
    web::post().to(handler)
}

pub(crate) fn redirect(location: &str) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((header::LOCATION, Look::current().location(location))).finish()
}

pub(super) fn render(status: StatusCode, page: &impl Template) -> HttpResponse {
    match page.render() {
        Ok(html) => page_of(status, Look::current().with_locations(html)),
        Err(error) => {
            tracing::error!(%error, "cannot render a page");
            HttpResponse::InternalServerError().finish()
        }
    }
}

pub(super) fn page_of(status: StatusCode, html: String) -> HttpResponse {
    HttpResponse::build(status).content_type("text/html; charset=utf-8").body(html)
}
