//! An app whose routes can be replaced while it serves. Connections stay open, and a request ends in the app in which
//! it began.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use actix_http::Request;
use actix_service::{IntoServiceFactory, Service, fn_factory_with_config, fn_service};
use actix_web::body::{BoxBody, EitherBody};
use actix_web::dev::{AppConfig, ServiceFactory, ServiceResponse};
use actix_web::error::ErrorInternalServerError;
use actix_web::{Error, web};
use futures_util::FutureExt;
use futures_util::future::Either;
use tokio::sync::watch;

use super::app;

pub type Configure = Arc<dyn Fn(&mut web::ServiceConfig) + Send + Sync>;
/// Gives the latest routes.
pub type Routes = watch::Receiver<Configure>;
type Response = ServiceResponse<EitherBody<BoxBody>>;

/// One thread's app.
struct Built<S> {
    /// It has seen the routes from which `app` was built.
    routes: Routes,
    app: S,
}

async fn build(mut routes: Routes) -> Result<Built<impl Service<Request, Response = Response, Error = Error>>, ()> {
    let configure = Arc::clone(&routes.borrow_and_update());
    Ok(Built { routes, app: app(&*configure).into_factory().new_service(AppConfig::default()).await? })
}

pub fn latest_app(
    routes: Routes,
) -> impl ServiceFactory<Request, Config = AppConfig, Response = Response, Error = Error, InitError = ()> {
    fn_factory_with_config(move |_: AppConfig| {
        let mut changes = routes.clone();
        async move {
            let current = Rc::new(RefCell::new(build(changes.clone()).await?));
            let held = Rc::downgrade(&current);
            // An idle thread must let go of the old app too, which holds connections to directories and chat servers.
            actix_web::rt::spawn(async move {
                while changes.changed().await.is_ok()
                    && let (Ok(built), Some(current)) = (build(changes.clone()).await, held.upgrade())
                {
                    current.replace(built);
                }
            });
            Ok(fn_service(move |request: Request| {
                let Built { routes, app } = &*current.borrow();
                if !routes.has_changed().unwrap_or(false) {
                    return Either::Left(app.call(request));
                }
                let latest = build(routes.clone());
                let answer = async move {
                    let latest = latest.await.map_err(|()| ErrorInternalServerError("cannot use the new settings"))?;
                    latest.app.call(request).await
                };
                Either::Right(answer.boxed_local())
            }))
        }
    })
}
