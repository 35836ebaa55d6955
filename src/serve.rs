//! Runs the service until it is told to stop.

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpServer;
use anyhow::{Context, Result};
use chatauth_endpoints::Listener;
use chatauth_endpoints::tinode::Routing;
use chatauth_identity::Identity;
use chatauth_identity::store::embedded::OpenError;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::config::Config;
use crate::site::Site;
use crate::socket::SocketPath;

/// Longer than any request may take.
pub const SHUTDOWN_SECONDS: u64 = 15;
const BACKLOG: u32 = 4096;
const SWEEP_EVERY: Duration = Duration::from_mins(1);

pub async fn run(config: &Config) -> Result<()> {
    crate::logging::start(config.log);
    raise_file_limit();
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let Site::Ours(shared) = Site::reach(config).await? else {
        return Err(OpenError::InUse(config.store.path.clone()).into());
    };

    let for_workers = Arc::clone(&shared);
    let private = HttpServer::new(move || Listener::Private.app(Arc::clone(&for_workers)))
        .backlog(BACKLOG)
        .tcp_nodelay(true)
        // Go's client drops an idle connection after 90 s. If we closed first, a POST could meet the closing socket.
        .keep_alive(Duration::from_mins(2))
        .disable_signals()
        .shutdown_timeout(SHUTDOWN_SECONDS)
        .bind(config.listen.0)
        .with_context(|| {
            format!("listen: cannot use {}; stop what holds it, or choose another address", config.listen.0)
        })?;
    let address = private.addrs().first().copied().unwrap_or(config.listen.0);
    let socket = SocketPath::of(config)?;
    let servers = [private.run(), socket.serve(Arc::clone(&shared))?];
    let handles = servers.each_ref().map(actix_web::dev::Server::handle);
    let running = futures_util::future::try_join_all(servers);
    actix_web::rt::spawn(sweep(Arc::clone(&shared.identity)));

    // Nobody may be reading our output, and that is no reason to stop.
    let _ = std::io::stdout().write_all(greeting(config, address).as_bytes());
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "listening");

    actix_web::rt::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping once the requests in flight are answered");
        futures_util::future::join_all(handles.map(|handle| handle.stop(true))).await;
    });
    running.await?;
    Ok(socket.remove()?)
}

/// Each waiting login holds a socket, and the usual soft limit is 1,024.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}

async fn sweep(identity: Arc<Identity>) {
    loop {
        if let Err(cause) = identity.sweep().await {
            tracing::warn!(cause = cause.to_string(), "expired records were not swept");
        }
        tokio::time::sleep(SWEEP_EVERY).await;
    }
}

fn greeting(config: &Config, address: SocketAddr) -> String {
    let prefix = config.tinode.path_prefix.as_str();
    let separate = config.tinode.routing != Routing::Single;
    format!(
        r#"chatauth is listening on http://{address}

In tinode.conf, put this inside "auth_config", in place of its "logical_names":

    "logical_names": ["basic:rest", "rest:"],
    "rest": {{
        "server_url": "http://{address}{prefix}/",
        "allow_new_accounts": true,
        "use_separate_endpoints": {separate}
    }},

"#
    )
}
