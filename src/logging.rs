//! Logs go to standard error, one event a line.

use chatauth_identity::audit;
use serde::{Deserialize, Serialize};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    /// `text` writes plain lines. `json` writes one JSON object on each line.
    pub format: Format,
    /// chatauth logs events of this level and more severe ones. It logs audit events at every level.
    pub level: Level,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

pub fn start(settings: LogSettings) {
    let level = match settings.level {
        Level::Error => LevelFilter::ERROR,
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    // Below a warning, libraries log whole requests, and so secrets.
    let filter = Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        .with_target("chatauth", level)
        .with_target(audit::TARGET, LevelFilter::INFO);
    let lines = tracing_subscriber::fmt::layer().with_writer(|| crate::progress::Stderr).log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(filter);
    match settings.format {
        Format::Text => registry.with(lines).init(),
        Format::Json => registry.with(lines.json().flatten_event(true)).init(),
    }
}
