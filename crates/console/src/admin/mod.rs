//! The pages under `/admin`.

mod access_report;
mod accounts;
mod audit;
mod chart;
mod consumers;
mod doctor;
mod events;
mod question;
mod secret;
mod status;
mod sync;
mod tabs;

use actix_web::web;

use crate::frame::get;

/// Paths start after `/admin`.
pub(crate) fn routes(routes: &mut web::ServiceConfig) {
    routes
        .route("", get(status::page))
        .route("/audit", get(audit::page))
        .configure(access_report::routes)
        .configure(accounts::routes)
        .configure(consumers::routes)
        .configure(doctor::routes)
        .configure(sync::routes);
}
