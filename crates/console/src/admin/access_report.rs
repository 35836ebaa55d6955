//! `/admin/access`: everyone who may log in.

use actix_web::http::StatusCode;
use actix_web::web;
use askama::Template;
use chatauth_endpoints::access_report::{Format, file};
use chatauth_identity::access_report::{AccessReport, Row};
use chatauth_identity::directory::Dn;

use crate::frame::{Admin, Frame, Outcome, Problem, day, get, sentence, show};
use crate::paths::{self, with_query};

const PAGE: usize = 200;

pub(super) fn routes(routes: &mut web::ServiceConfig) {
    routes.route("/access", get(page)).route("/access/{format}", get(download));
}

#[derive(Template)]
#[template(path = "admin/access.html")]
struct ReportPage {
    frame: Frame,
    rows: Vec<Row>,
    next: Option<String>,
}

/// The files have each group's whole DN.
fn group_names(row: &Row) -> String {
    let name = |group: &String| Dn::parse(group).map_or_else(|| group.clone(), |dn| dn.name().to_owned());
    row.groups.iter().map(name).collect::<Vec<_>>().join(", ")
}

async fn begin(Admin { visit, .. }: &Admin) -> Outcome<AccessReport> {
    AccessReport::begin(&visit.identity, &visit.source).await.map_err(|cause| {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, "The report would be incomplete", sentence(&cause))
            .leading_to("See the status", paths::ADMIN)
    })
}

async fn page(admin: Admin) -> Outcome {
    let first: usize = admin.visit.query("from").parse().unwrap_or_default();
    let (mut report, mut rows, mut passed) = (begin(&admin).await?, Vec::new(), 0);
    while rows.len() <= PAGE
        && let Some(more) = report.next().await?
    {
        let skipped = more.len().min(first - passed);
        rows.extend(more.into_iter().skip(skipped));
        passed += skipped;
    }
    let next = (rows.len() > PAGE).then(|| with_query(paths::ACCESS, &[("from", &(first + PAGE).to_string())]));
    rows.truncate(PAGE);
    Ok(show(&ReportPage { frame: admin.frame().await?, rows, next }))
}

async fn download(admin: Admin, format: web::Path<Format>) -> Outcome {
    Ok(file(begin(&admin).await?, *format))
}
