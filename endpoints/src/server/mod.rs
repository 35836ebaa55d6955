//! The HTTP server behind every listener. actix-web's own counts connections only after their TLS handshake, and reads
//! requests however many answers are unsent. So this one puts actix-web's parts together itself.

mod exchange;
mod latest;
mod limits;
mod paced;
mod places;
mod refusal;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_http::HttpService;
use actix_service::{Service, ServiceFactoryExt, fn_factory, fn_service, map_config};
use actix_web::body::{BoxBody, EitherBody};
use actix_web::dev::{AppConfig, Server, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, Error, web};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, watch};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

pub use latest::{Configure, Routes, latest_app};
pub use limits::Limits;
use paced::{Flow, Paced};
pub(crate) use places::{Place, Places};
use refusal::{MOST_REFUSALS, Refusal, Refusals};

/// Longer than any request may take.
pub const SHUTDOWN_SECONDS: u64 = 15;
const HANDSHAKE_DEADLINE: Duration = Duration::from_secs(3);

trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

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
    App::new().configure(configure).wrap_fn(exchange::serve)
}

/// With the limits of the private listener.
pub fn serve(socket: TcpListener, tls: Option<rustls::ServerConfig>, configure: Configure) -> io::Result<Server> {
    serve_within(Limits::for_servers(), socket, tls, watch::channel(configure).1)
}

#[doc(hidden)]
pub fn serve_within(
    limits: Limits,
    socket: TcpListener,
    tls: Option<rustls::ServerConfig>,
    routes: Routes,
) -> io::Result<Server> {
    let address = socket.local_addr()?;
    if tls.is_none() && !address.ip().to_canonical().is_loopback() {
        tracing::warn!(%address, "listening beyond loopback without tls: unless a proxy or tunnel encrypts, passwords cross the network readable");
    }
    let server = Server::build()
        .workers(limits.threads)
        // Beyond this, connections wait in the kernel and hold none of our files. Some must be free, to refuse others.
        .max_concurrent_connections((limits.connections + MOST_REFUSALS).div_ceil(limits.threads) + 2)
        .disable_signals()
        .shutdown_timeout(SHUTDOWN_SECONDS);
    let (stopping, door) = (server.graceful_shutdown_signal(), Arc::new(Door::new(limits, address, tls)));
    let service = move || {
        let (stopping, door) = (stopping.clone(), Arc::clone(&door));
        let app = latest_app(routes.clone()).map_err(|error| error.error_response());
        let http = HttpService::build()
            .graceful_shutdown_signal(move || {
                let stopping = stopping.clone();
                async move { stopping.notified().await }
            })
            // Go's client drops an idle connection after 90 s. If we closed first, a POST could meet the closing socket.
            .keep_alive(Duration::from_mins(2))
            .client_disconnect_timeout(refusal::LINGER)
            .on_connect_ext(|stream: &Paced, data| drop(data.insert(Rc::clone(&stream.flow))))
            .h1(map_config(app, |()| AppConfig::default()));
        let http = Rc::new(http);
        fn_factory(move || {
            let (http, door) = (Rc::clone(&http), Arc::clone(&door));
            async move {
                let http = Rc::new(ServiceFactory::<(Paced, Option<SocketAddr>)>::new_service(&*http, ()).await?);
                Ok::<_, ()>(fn_service(move |stream: TcpStream| {
                    let (http, door) = (Rc::clone(&http), Arc::clone(&door));
                    async move { door.serve(stream, &*http).await }
                }))
            }
        })
    };
    Ok(server.listen(address.to_string(), socket, service)?.run())
}

/// What a connection passes before any of it is read.
struct Door {
    limits: Limits,
    tls: Option<TlsAcceptor>,
    connections: Semaphore,
    by_address: Arc<Places>,
    large_bodies: Arc<Semaphore>,
    refusals: Refusals,
}

impl Door {
    fn new(limits: Limits, address: SocketAddr, tls: Option<rustls::ServerConfig>) -> Self {
        let tls = tls.map(|mut tls| {
            tls.alpn_protocols = vec![b"http/1.1".to_vec()];
            TlsAcceptor::from(Arc::new(tls))
        });
        Self {
            tls,
            connections: Semaphore::new(limits.connections),
            by_address: Places::new(limits.per_address),
            large_bodies: Arc::new(Semaphore::new(limits.large_bodies)),
            refusals: Refusals::new(address),
            limits,
        }
    }

    async fn serve(&self, stream: TcpStream, http: &impl Service<(Paced, Option<SocketAddr>)>) -> io::Result<()> {
        let peer = stream.peer_addr()?;
        // The requests that a proxy forwards are counted by the address that it names.
        let is_proxy = self.limits.trusted_proxies.iter().any(|network| network.contains(peer.ip().to_canonical()));
        let own_place = (!is_proxy).then(|| self.by_address.take(peer.ip()).ok_or(Refusal::Address)).transpose();
        match own_place.and_then(|own| Ok((own, self.connections.try_acquire().map_err(|_| Refusal::Full)?))) {
            Ok(_places) => {
                let stream = Paced::new(self.open(stream).await?, Flow::new(&self.large_bodies));
                drop(http.call((stream, Some(peer))).await);
                Ok(())
            }
            Err(refusal) => match self.refusals.begin(refusal, peer) {
                Some(_place) => refusal.send(self.open(stream).await?).await,
                None if self.tls.is_none() => refusal.send_in_haste(stream),
                None => Ok(()),
            },
        }
    }

    async fn open(&self, stream: TcpStream) -> io::Result<Box<dyn Stream>> {
        stream.set_nodelay(true)?;
        Ok(match &self.tls {
            Some(tls) => Box::new(timeout(HANDSHAKE_DEADLINE, Box::pin(tls.accept(stream))).await??),
            None => Box::new(stream),
        })
    }
}
