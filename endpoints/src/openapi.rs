//! The OpenAPI document of every route.

use actix_web::HttpResponse;
use actix_web::http::Method;

use crate::route::{Access, Route};

pub fn routes() -> Vec<Route> {
    vec![Route::new(Method::GET, "/openapi.json", Access::IfRequired(None), document)]
}

async fn document() -> HttpResponse {
    HttpResponse::Ok().content_type("application/json").body(include_str!("../openapi.json"))
}
