//! The style sheet and the icon. Their URLs change with their content, so browsers may keep them for good.

use std::sync::LazyLock;

use actix_web::http::header;
use actix_web::{HttpResponse, web};
use chatauth_identity::keys::Digest;

use super::html::get;

const STYLE: &str = include_str!("../../assets/style.css");
const ICON: &str = include_str!("../../assets/icon.svg");

pub(crate) fn routes(routes: &mut web::ServiceConfig) {
    routes.route("/assets/style.css", get(async || file("text/css; charset=utf-8", STYLE)));
    routes.route("/assets/icon.svg", get(async || file("image/svg+xml", ICON)));
}

pub(crate) fn version() -> &'static str {
    static VERSION: LazyLock<String> =
        LazyLock::new(|| data_encoding::HEXLOWER.encode(&Digest::of([STYLE, ICON].concat().as_bytes()).0[..6]));
    &VERSION
}

fn file(kind: &'static str, content: &'static str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(kind)
        .insert_header((header::CACHE_CONTROL, "max-age=31536000, immutable"))
        .body(content)
}
