//! The HTTP server behind every listener.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::body::{BoxBody, EitherBody};
use actix_web::dev::{Server, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, Error, HttpServer, web};

use crate::chunked;

/// Longer than any request may take.
pub const SHUTDOWN_SECONDS: u64 = 15;

/// Every listener has this one type of app, so that actix-web's HTTP code is compiled once for all of them.
pub(crate) fn app(
    configure: &dyn Fn(&mut web::ServiceConfig),
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse<EitherBody<BoxBody>>,
        Error = Error,
        InitError = (),
    > + use<>,
> {
    App::new().configure(configure).wrap_fn(chunked::hold)
}

pub fn serve(
    socket: TcpListener,
    tls: Option<rustls::ServerConfig>,
    configure: Arc<dyn Fn(&mut web::ServiceConfig) + Send + Sync>,
) -> io::Result<Server> {
    let address = socket.local_addr()?;
    if tls.is_none() && !address.ip().to_canonical().is_loopback() {
        tracing::warn!(%address, "listening beyond loopback without tls: unless a proxy or tunnel encrypts, passwords cross the network readable");
    }
    let server = HttpServer::new(move || app(&*configure))
        .tcp_nodelay(true)
        // Go's client drops an idle connection after 90 s. If we closed first, a POST could meet the closing socket.
        .keep_alive(Duration::from_mins(2))
        .disable_signals()
        .shutdown_timeout(SHUTDOWN_SECONDS);
    let server = match tls {
        Some(tls) => server.listen_rustls_0_23(socket, tls),
        None => server.listen(socket),
    };
    Ok(server?.run())
}
