//! The access report as a file, for the command line and the console.

use actix_web::http::{Method, header};
use actix_web::web::Bytes;
use actix_web::{HttpResponse, web};
use chatauth_identity::Unavailable;
use chatauth_identity::access_report::{AccessReport, Row};
use chatauth_identity::time::Timestamp;
use futures_util::{StreamExt, stream};
use serde::Deserialize;
use serde_json::json;

use crate::admin::{Admin, Outcome};
use crate::route::{Access, Route};

const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
const HEADER: &str = "login,name,email,source,groups,level,console,second_factor,expires_at,last_seen_at,account\n";

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Csv,
    Json,
}

pub(crate) fn socket_routes() -> Vec<Route> {
    let report = async |admin: Admin, format: web::Path<Format>| {
        Outcome::<HttpResponse>::Ok(file(AccessReport::begin(&admin.shared.identity, &admin.source).await?, *format))
    };
    vec![Route::new(Method::GET, "/v1/access-report/{format}", Access::ADMIN, report)]
}

/// If the store fails halfway, the connection is cut, so that no part passes for the whole.
pub fn file(report: AccessReport, format: Format) -> HttpResponse {
    // Without the byte-order mark, Excel garbles every name outside ASCII.
    let (name, media_type, start, end) = match format {
        Format::Csv => ("access.csv", "text/csv; charset=utf-8", format!("\u{feff}{HEADER}"), ""),
        Format::Json => ("access.json", "application/json", "[".to_owned(), "\n]\n"),
    };
    let rows = stream::try_unfold((report, 0), move |(mut report, mut written)| async move {
        let mut text = String::new();
        // An empty part would end the body.
        while text.is_empty() {
            let rows = report.next().await.inspect_err(|cause| tracing::error!(%cause, "an access report failed"))?;
            let Some(rows) = rows else { return Ok(None) };
            for row in rows {
                let parts = match format {
                    Format::Csv => [csv_row(&cells(row)), "\n".to_owned()],
                    Format::Json => [if written == 0 { "\n" } else { ",\n" }.to_owned(), json!(row).to_string()],
                };
                text.extend(parts);
                written += 1;
            }
        }
        Ok::<_, Unavailable>(Some((Bytes::from(text), (report, written))))
    });
    let part = |text: String| stream::iter((!text.is_empty()).then(|| Ok(Bytes::from(text))));
    HttpResponse::Ok()
        .content_type(media_type)
        .insert_header(header::ContentDisposition::attachment(name))
        .streaming(part(start).chain(rows).chain(part(end.to_owned())))
}

fn cells(row: Row) -> [String; 11] {
    let time = |time: Option<Timestamp>| time.map(|time| time.to_string()).unwrap_or_default();
    [
        row.login.to_string(),
        row.name.unwrap_or_default(),
        row.email.unwrap_or_default(),
        row.source,
        row.groups.join(" | "),
        row.level.as_str().to_owned(),
        row.console.unwrap_or_default().to_owned(),
        row.second_factor.to_owned(),
        time(row.expires_at),
        time(row.last_seen_at),
        row.account.map(|id| id.to_string()).unwrap_or_default(),
    ]
}

/// A row of CSV. Whatever a spreadsheet would take for a formula gets an apostrophe in front. That includes what
/// follows a semicolon, at which spreadsheets in many countries split a row whatever the quotes.
pub fn csv_row(cells: &[String]) -> String {
    let guarded = |part: &str| {
        let is_formula = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"').starts_with(FORMULA_STARTS);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    let quoted = |cell: &String| {
        let text: String = cell.replace(char::is_control, " ").split_inclusive(';').map(guarded).collect();
        if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
    };
    cells.iter().map(quoted).collect::<Vec<_>>().join(",")
}
