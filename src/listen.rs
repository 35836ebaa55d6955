//! A listener over TCP, with the limits that keep its clients from holding it up.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use anyhow::{Context, Result};
use chatauth_endpoints::listening::Configure;
use chatauth_endpoints::{Listener, Shared};
use rustix::net::{self, AddressFamily, SocketFlags, SocketType, sockopt};

const BACKLOG: i32 = 4096;
/// How long an answer may wait for a client that has vanished or does not read. actix-web has no such limit.
const UNREAD_MILLIS: u32 = 15_000;
/// For each direction of a connection. Linux doubles it, and would otherwise let it grow to megabytes.
const SOCKET_BUFFER: usize = 32 << 10;

pub fn routes_of(listener: Listener, shared: &Arc<Shared>) -> Configure {
    let shared = Arc::clone(shared);
    Arc::new(move |app| listener.configure(&shared, app))
}

/// A listening socket, and the address that it got.
pub fn open(address: SocketAddr) -> Result<(TcpListener, SocketAddr)> {
    let socket = bind(address)
        .with_context(|| format!("cannot use {address}; stop what holds it, or choose another address"))?;
    let address = socket.local_addr()?;
    Ok((socket, address))
}

/// The same for Tinode's plugin, whose connections stay open while they are idle.
pub fn open_for_plugin(address: SocketAddr) -> Result<(tokio::net::TcpListener, SocketAddr)> {
    let (socket, address) = open(address)?;
    socket.set_nonblocking(true)?;
    sockopt::set_socket_keepalive(&socket, true)?;
    Ok((tokio::net::TcpListener::from_std(socket)?, address))
}

/// Connections inherit its options.
fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let family = if address.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
    let socket = net::socket_with(family, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    sockopt::set_socket_reuseaddr(&socket, true)?;
    sockopt::set_tcp_user_timeout(&socket, UNREAD_MILLIS)?;
    sockopt::set_socket_send_buffer_size(&socket, SOCKET_BUFFER)?;
    sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER)?;
    net::bind(&socket, &address)?;
    net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}
