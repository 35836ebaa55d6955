//! Prometheus metrics. Every label comes from a fixed set, never from a request.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpResponse;
use chatauth_identity::Identity;
use chatauth_identity::time::Timestamp;
use chatauth_sync::Health;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelSet, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

const SECONDS: [f64; 13] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];

/// A response extension, for a protocol whose route and status say too little.
pub struct Observed {
    pub endpoint: &'static str,
    pub outcome: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct ByEndpoint {
    endpoint: Cow<'static, str>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct ByOutcome {
    endpoint: Cow<'static, str>,
    outcome: Cow<'static, str>,
}

pub struct Metrics {
    registry: Registry,
    requests: Family<ByOutcome, Counter>,
    latency: Family<ByEndpoint, Histogram>,
}

impl Metrics {
    pub fn new(identity: Arc<Identity>) -> Self {
        Self::with(identity, Family::default(), Family::new_with_constructor(|| Histogram::new(SECONDS)))
    }

    /// The same counts, beside another core.
    pub fn for_core(&self, identity: Arc<Identity>) -> Self {
        Self::with(identity, self.requests.clone(), self.latency.clone())
    }

    fn with(
        identity: Arc<Identity>,
        requests: Family<ByOutcome, Counter>,
        latency: Family<ByEndpoint, Histogram>,
    ) -> Self {
        let mut registry = Registry::default();
        registry.register("chatauth_requests", "Requests that were answered", Family::clone(&requests));
        registry.register(
            "chatauth_request_seconds",
            "The time from a request's headers to its answer",
            latency.clone(),
        );
        registry.register_collector(Box::new(Core(identity)));
        Self { registry, requests, latency }
    }

    pub fn to_text(&self, store_is_up: bool, sync: Option<Health>) -> Result<String, fmt::Error> {
        let (mut body, mut from_store) = (String::new(), Registry::default());
        let help = "Whether the store can be read and written";
        from_store.register("chatauth_store_up", help, ConstGauge::new(i64::from(store_is_up)));
        if let Some(health) = sync {
            from_store.register_collector(Box::new(SyncHealth(health)));
        }
        text::encode_registry(&mut body, &self.registry)?;
        text::encode(&mut body, &from_store).map(|()| body)
    }

    pub fn observe(&self, route: &str, response: &HttpResponse, elapsed: Duration) {
        let (endpoint, outcome): (Cow<'static, str>, _) = match response.extensions().get::<Observed>() {
            Some(observed) => (observed.endpoint.into(), observed.outcome.into()),
            None => (route.to_owned().into(), response.status().as_str().to_owned().into()),
        };
        self.latency.get_or_create(&ByEndpoint { endpoint: endpoint.clone() }).observe(elapsed.as_secs_f64());
        self.requests.get_or_create(&ByOutcome { endpoint, outcome }).inc();
    }
}

/// Reads the core's state at each scrape.
struct Core(Arc<Identity>);

impl fmt::Debug for Core {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Core")
    }
}

impl Collector for Core {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let load = self.0.hash_load();
        let help = "Passwords that wait for a hashing thread.";
        ConstGauge::new(load.waiting).encode(encoder.encode_descriptor(
            "chatauth_hash_queue",
            help,
            None,
            MetricType::Gauge,
        )?)?;
        for (name, help, count) in [
            ("chatauth_hashes", "Password hashes that were computed.", load.computed),
            ("chatauth_hashes_shed", "Password hashes that were given up under load.", load.shed),
        ] {
            ConstCounter::new(count).encode(encoder.encode_descriptor(name, help, None, MetricType::Counter)?)?;
        }
        let help = "Whether a directory server answered when it was last tried.";
        let mut family = encoder.encode_descriptor("chatauth_directory_up", help, None, MetricType::Gauge)?;
        for directory in self.0.directories().iter() {
            for (url, is_up) in directory.health() {
                ConstGauge::new(i64::from(is_up))
                    .encode(family.encode_family(&[("directory", directory.name()), ("url", url)])?)?;
            }
        }
        Ok(())
    }
}

#[derive(Debug)]
struct SyncHealth(Health);

impl Collector for SyncHealth {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let health = &self.0;
        let seconds = |time: Option<Timestamp>| time.map_or(0, |time| time.millis() / 1000);
        for (name, help, value) in [
            ("chatauth_sync_last_run_timestamp_seconds", "When the last run ended.", seconds(health.last_run_at)),
            (
                "chatauth_sync_last_good_run_timestamp_seconds",
                "When the last good run ended.",
                seconds(health.last_good_run_at),
            ),
            ("chatauth_sync_delay_seconds", "How long a directory's change may go unnoticed.", health.delay_seconds),
            ("chatauth_sync_held", "Changes that wait for approval.", health.held as u64),
            ("chatauth_sync_problems", "Problems in sync's status.", health.problems as u64),
        ] {
            let gauge = ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX));
            gauge.encode(encoder.encode_descriptor(name, help, None, MetricType::Gauge)?)?;
        }
        let help = "Whether a chat server answered sync when it was last tried.";
        let mut family = encoder.encode_descriptor("chatauth_sync_target_up", help, None, MetricType::Gauge)?;
        for (target, is_up) in &health.targets {
            ConstGauge::new(i64::from(*is_up)).encode(family.encode_family(&[("target", target.as_str())])?)?;
        }
        let help = "Changes that this replica has made in chat servers.";
        let mut family = encoder.encode_descriptor("chatauth_sync_changes", help, None, MetricType::Counter)?;
        for (action, count) in &health.changes {
            ConstCounter::new(*count).encode(family.encode_family(&[("action", action.as_str())])?)?;
        }
        Ok(())
    }
}
