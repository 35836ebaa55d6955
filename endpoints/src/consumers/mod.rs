//! Sunbird's API for consumers and their keys, and the check that a proxy can delegate to us.

mod manage;
mod verify;

use actix_web::HttpResponse;
use actix_web::http::Method;

use crate::route::{Access, Route};

pub(crate) fn routes() -> Vec<Route> {
    vec![
        managing("consumer.create", "/v1/consumer/create", manage::create),
        managing("consumer.list", "/v1/consumer/list", manage::list),
        managing("consumer.grant", "/v1/consumer/{name}/grant", manage::grant),
        managing("consumer.read", "/v1/consumer/{name}/read", manage::read),
        managing("consumer.rotate", "/v1/consumer/{name}/rotate", manage::rotate),
        managing("consumer.delete", "/v1/consumer/{name}/delete", manage::delete),
        // A proxy passes on the headers of the request that it asks about, `Origin` among them.
        Route { admits_browsers: true, ..Route::new(Method::GET, "/v1/verify", Access::Always(None), verify::verify) },
    ]
}

fn managing<F>(api: &'static str, path: &str, handler: fn(&'static str, manage::Parts) -> F) -> Route
where
    F: Future<Output = HttpResponse> + 'static,
{
    Route { api: Some(api), ..Route::new(Method::POST, path, Access::ADMIN, move |parts| handler(api, parts)) }
}
