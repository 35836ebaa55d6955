//! Starts the console's listener, and the work behind its pages.

use std::sync::{Arc, OnceLock, Weak};

use actix_web::dev::Server;
use anyhow::{Context, Result};
use chatauth_console::{Console, Provider};
use chatauth_endpoints::{Shared, listening};
use chatauth_identity::Identity;
use chatauth_identity::web::AuditTrail;

use crate::config::Config;
use crate::listen;

const NO_ADMIN: &str =
    "It has no admin yet. To get in, run this with the same settings, and open the link that it prints:

    chatauth console link

";

/// Set once this process holds a store.
static TRAIL: OnceLock<Weak<AuditTrail>> = OnceLock::new();

/// The console and its server, unless it is off. Adds to `greeting` where it is, and how to get in.
pub async fn start(
    config: &Config,
    shared: &Arc<Shared>,
    provider: Option<Provider>,
    greeting: &mut String,
) -> Result<Option<(Arc<Console>, Server)>> {
    let (Some(settings), Some(web)) = (&config.console, &shared.identity.web) else { return Ok(None) };
    let tls = settings.server_tls()?;
    let (socket, address) = listen::open(settings.listen.0).context("console.listen")?;
    let mut pages = settings.page_settings(address)?;
    pages.has_shared_store = config.store.url.is_some();
    pages.replica_name =
        format!("{}, process {}", rustix::system::uname().nodename().to_string_lossy(), std::process::id());
    let limits = listening::Limits::for_visitors(&pages.trusted_proxies);
    shared.console_url.get_or_init(|| pages.base_url.clone());
    let console = Arc::new(Console::new(Arc::clone(shared), Arc::clone(web), pages, provider));
    let for_workers = Arc::clone(&console);
    let server = listening::serve_within(limits, socket, tls, Arc::new(move |app| for_workers.configure(app)))?;
    let hint = if web.admins.exist().await == Ok(false) { NO_ADMIN } else { "" };
    greeting.extend(["chatauth's console is on ", &settings.listener_url(address), "\n\n", hint]);
    Ok(Some((console, server)))
}

/// With the console on, this process's audit events also go to the table behind its audit page.
pub fn collect_audit_events(identity: &Identity) {
    if let Some(web) = &identity.web {
        web.trail.listen();
        TRAIL.get_or_init(|| Arc::downgrade(&web.trail));
    }
}

/// For a command that has made its changes without a running service.
pub async fn save_audit_events() {
    if let Some(trail) = TRAIL.get().and_then(Weak::upgrade)
        && let Err(cause) = trail.save().await
    {
        tracing::warn!(cause = cause.to_string(), "the console's audit table lacks the last events");
    }
}
