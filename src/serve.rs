//! Runs the service until it is told to stop.

use std::fmt::Write as _;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;

use actix_web::dev::Server;
use anyhow::{Context, Result};
use chatauth_console::Console;
use chatauth_endpoints::tinode::{Routing, plugin};
use chatauth_endpoints::{Listener, Shared};
use chatauth_sync::ChatSync;
use futures_util::future::OptionFuture;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::config::{Config, host_and_port};
use crate::listen::{listen, open_for_plugin};
use crate::site::{Core, Site};
use crate::socket::SocketPath;

pub async fn run(config: &Config) -> Result<()> {
    crate::logging::start(config.log);
    raise_file_limit();
    if config.passwords.argon2.memory_kib < 7 * 1024 {
        tracing::warn!(
            "passwords.argon2.memory_kib is under 7 MiB, which makes stolen hashes cheap to guess; its unit is KiB"
        );
    }
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let tls = config.server_tls()?;
    let Core { shared, provider } = Site::hold(config).await?;
    config.sign_up_warning().into_iter().for_each(|warning| tracing::warn!("{warning}"));
    // The start waits for the store only if there is something to check.
    if !config.group_warnings(&[]).is_empty()
        && let Ok(existing) = shared.identity.groups.names().await
    {
        config.group_warnings(&existing).iter().for_each(|warning| tracing::warn!("{warning}"));
    }

    let (private, address) = listen(Listener::Private, config.listen.0, tls, Arc::clone(&shared)).context("listen")?;
    let plugin = config.tinode.plugin.as_ref().map(|plugin| open_for_plugin(plugin.listen.0));
    let (plugin, plugin_address) = plugin.transpose().context("tinode.plugin.listen")?.unzip();
    let advice = tinode_conf_advice(config, address, plugin_address);
    let mut greeting = format!("chatauth is listening on {}://{address}\n\n{advice}", config.scheme());
    let mut servers = vec![private];
    if let Some(public) = &config.public {
        let (server, address) = listen(Listener::Public, public.listen.0, public.server_tls()?, Arc::clone(&shared))
            .context("public.listen")?;
        writeln!(
            greeting,
            "chatauth's public listener is on {}://{address}\n",
            if public.tls.is_some() { "https" } else { "http" }
        )?;
        servers.push(server);
    }
    let (console, console_server) = crate::console::start(config, &shared, provider, &mut greeting).await?.unzip();
    servers.extend(console_server);
    let (socket, socket_server) = serve_socket(config, Arc::clone(&shared))?.unzip();
    servers.extend(socket_server);
    let handles: Vec<_> = servers.iter().map(Server::handle).collect();
    let running = futures_util::future::try_join_all(servers);

    // Nobody may be reading our output, and that is no reason to stop.
    let _ = std::io::stdout().write_all(greeting.as_bytes());
    tracing::info!(%address, version = env!("CARGO_PKG_VERSION"), "listening");

    actix_web::rt::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping once the requests in flight are answered");
        futures_util::future::join_all(handles.iter().map(|handle| handle.stop(true))).await;
    });
    let serving = async {
        let outcome = match plugin {
            None => running.await,
            Some(socket) => tokio::select! {
                outcome = running => outcome,
                () = plugin::serve(socket, Arc::clone(&shared)) => Ok(Vec::new()),
            },
        };
        shared.identity.jobs.stop();
        outcome
    };
    let syncing = OptionFuture::from(shared.sync.as_ref().map(ChatSync::keep_running));
    let console = OptionFuture::from(console.as_deref().map(Console::work));
    tokio::join!(serving, console, shared.identity.keep_sweeping(), syncing).0?;
    Ok(socket.map_or(Ok(()), |socket| socket.remove())?)
}

/// On PostgreSQL a replica can do without: commands then reach another one, or the database itself.
fn serve_socket(config: &Config, shared: Arc<Shared>) -> Result<Option<(SocketPath, Server)>> {
    let serve = || {
        std::fs::create_dir_all(&config.store.path)?;
        let socket = SocketPath::of(config)?;
        let server = if socket.answers() { None } else { Some(socket.serve(shared)?) };
        anyhow::Ok(server.map(|server| (socket, server)))
    };
    match serve() {
        Err(error) if config.store.url.is_some() => {
            tracing::warn!(
                cause = format!("{error:#}"),
                "serving without the command line's socket; store.path names its folder"
            );
            Ok(None)
        }
        served => served,
    }
}

/// Each waiting login holds a socket, and the usual soft limit is 1,024.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}

/// The blocks for `tinode.conf`, and where they go.
pub fn tinode_conf_advice(config: &Config, address: SocketAddr, plugin: Option<SocketAddr>) -> String {
    let url = config.tinode_url(address, config.require_caller().then_some(("KEY", "SECRET")));
    let hint = if config.require_caller() {
        "`chatauth consumer create tinode --groups chat` prints that URL with its key and secret.\n\n"
    } else {
        ""
    };
    let separate = config.tinode.routing != Routing::Single;
    format!(
        r#"In tinode.conf, put this inside "auth_config", in place of its "logical_names":

    "logical_names": ["basic:rest", "rest:"],
    "rest": {{
        "server_url": "{url}",
        "allow_new_accounts": true,
        "use_separate_endpoints": {separate}
    }},

{hint}{}"#,
        plugin.map(plugin_advice).unwrap_or_default()
    )
}

fn plugin_advice(address: SocketAddr) -> String {
    format!(
        r#"At its top level, put this in place of its "plugins", or add this entry to those that you use:

    "plugins": [{{
        "enabled": true,
        "name": "chatauth",
        "service_addr": "tcp://{}",
        "filters": {{"fire_hose": "login,acc"}},
        "timeout": 2000000,
        "failure_code": 503,
        "failure_text": "login service unavailable"
    }}],

"#,
        host_and_port(address)
    )
}
