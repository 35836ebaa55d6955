//! `/admin/accounts`

mod action;
mod change;
mod invite;
mod list;
mod new;
mod page;
mod state;

use actix_web::web;

use crate::frame::{get, post};

pub(super) use state::stored;

pub(super) fn routes(routes: &mut web::ServiceConfig) {
    routes
        .route("/accounts", get(list::page))
        .route("/accounts/new", get(new::form))
        .route("/accounts/new", post(new::create))
        .route("/accounts/invite", get(invite::form))
        .route("/accounts/invite", post(invite::create))
        .route("/accounts/{id}", get(page::page))
        .route("/accounts/{id}/{action}", get(change::form))
        .route("/accounts/{id}/{action}", post(change::make));
}
