//! The style sheet, the icon and the logo. Their URLs change with their content, so browsers may keep them for good.

use std::sync::LazyLock;

use actix_web::body::MessageBody;
use actix_web::http::header;
use actix_web::{HttpResponse, web};
use chatauth_identity::keys::Digest;

use super::html::get;
use super::problem::{Outcome, Problem};
use super::visit::Visit;

pub(super) const LOGO: &str = "/assets/logo";
const STYLE: &str = include_str!("../../assets/style.css");
const ICON: &str = include_str!("../../assets/icon.svg");

pub(crate) fn routes(routes: &mut web::ServiceConfig) {
    routes.route("/assets/style.css", get(async || file("text/css; charset=utf-8", STYLE)));
    routes.route("/assets/icon.svg", get(async || file("image/svg+xml", ICON)));
    routes.route(LOGO, get(logo));
}

async fn logo(visit: Visit) -> Outcome {
    let logo = visit.identity.company.logo.as_ref().ok_or_else(Problem::not_found)?;
    Ok(file(logo.media_type, logo.bytes.clone()))
}

pub(crate) fn version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| version_of(Digest::of([STYLE, ICON].concat().as_bytes())));
    &VERSION
}

pub(super) fn version_of(content: Digest) -> String {
    data_encoding::HEXLOWER.encode(&content.0[..6])
}

fn file(kind: &'static str, content: impl MessageBody + 'static) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(kind)
        .insert_header((header::CACHE_CONTROL, "max-age=31536000, immutable"))
        .body(content)
}
