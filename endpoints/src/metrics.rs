//! Prometheus metrics. Every label comes from a fixed set, never from a request.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpResponse;
use chatauth_identity::Identity;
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
        let requests = Family::default();
        let latency: Family<ByEndpoint, Histogram> = Family::new_with_constructor(|| Histogram::new(SECONDS));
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

    pub fn to_text(&self) -> Result<String, fmt::Error> {
        let mut body = String::new();
        text::encode(&mut body, &self.registry).map(|()| body)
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
