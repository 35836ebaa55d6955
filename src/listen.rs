//! A listener over TCP, with the limits that keep its clients from holding it up.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use actix_web::body::MessageBody;
use actix_web::dev::{Server, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, Error, HttpServer};
use anyhow::{Context, Result};
use chatauth_endpoints::{Listener, Shared};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

/// Longer than any request may take.
pub const SHUTDOWN_SECONDS: u64 = 15;
const BACKLOG: i32 = 4096;
/// How long an answer may wait for a client that has vanished or does not read. actix-web has no such limit.
const UNREAD_MILLIS: u32 = 15_000;

/// The server, and the address that it got.
pub fn listen(
    listener: Listener,
    address: SocketAddr,
    tls: Option<rustls::ServerConfig>,
    shared: Arc<Shared>,
) -> Result<(Server, SocketAddr)> {
    let (socket, address) = open(address)?;
    Ok((serve(socket, tls, move || listener.app(Arc::clone(&shared)))?, address))
}

/// A listening socket, and the address that it got.
pub fn open(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let socket = bind(address)
        .with_context(|| format!("cannot use {address}; stop what holds it, or choose another address"))?;
    let address = socket.local_addr()?;
    Ok((socket, address))
}

pub fn serve<T, B>(
    socket: TcpListener,
    tls: Option<rustls::ServerConfig>,
    app: impl Fn() -> App<T> + Send + Clone + 'static,
) -> Result<Server>
where
    T: ServiceFactory<ServiceRequest, Config = (), Response = ServiceResponse<B>, Error = Error, InitError = ()>
        + 'static,
    B: MessageBody + 'static,
{
    let address = socket.local_addr()?;
    if tls.is_none() && !address.ip().to_canonical().is_loopback() {
        tracing::warn!(%address, "listening beyond loopback without tls: unless a proxy or tunnel encrypts, passwords cross the network readable");
    }
    let server = HttpServer::new(app)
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

/// Connections inherit its options.
fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let family = if address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
    let socket = net::socket_with(family, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    sockopt::set_socket_reuseaddr(&socket, true)?;
    sockopt::set_tcp_user_timeout(&socket, UNREAD_MILLIS)?;
    net::bind(&socket, &address)?;
    net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}
