//! Sunbird's API for consumers and their keys, and the check that a proxy can delegate to us.

mod manage;
mod verify;

use actix_web::http::Method;

use crate::route::{Access, Route};

pub(crate) fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::POST, "/v1/consumer/create", Access::ADMIN, manage::create),
        Route::new(Method::POST, "/v1/consumer/list", Access::ADMIN, manage::list),
        Route::new(Method::POST, "/v1/consumer/{name}/grant", Access::ADMIN, manage::grant),
        Route::new(Method::POST, "/v1/consumer/{name}/read", Access::ADMIN, manage::read),
        Route::new(Method::POST, "/v1/consumer/{name}/rotate", Access::ADMIN, manage::rotate),
        Route::new(Method::POST, "/v1/consumer/{name}/delete", Access::ADMIN, manage::delete),
        // A proxy passes on the headers of the request that it asks about, `Origin` among them.
        Route { admits_browsers: true, ..Route::new(Method::GET, "/v1/verify", Access::Always(None), verify::verify) },
    ]
}
