//! `--metrics`: the metrics, over HTTP. The exporter has a listener of its own, but that
//! can neither be capped nor tell which port it was given.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use driftless_net::{Error, Security, Stop};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::TokioIo;
use metrics::{
    Counter, Gauge, Histogram, Key, KeyName, Label, Metadata, Recorder, SharedString, Unit,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle, PrometheusRecorder};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{interval, sleep, timeout};

use crate::descriptors;

const MAX_SCRAPES: usize = 32;
const TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(5);
/// Durations pile up in the recorder until they are folded, scraped or not.
const UPKEEP: Duration = Duration::from_secs(5);
const SECONDS: [f64; 8] = [0.001, 0.01, 0.1, 1.0, 10.0, 60.0, 600.0, 3600.0];

#[derive(Args, Debug, Default)]
pub(crate) struct MetricsArgs {
    /// Show metrics to Prometheus on HOST:PORT, or on a PORT of loopback
    #[arg(long, value_name = "ADDR", value_parser = super::address::parse)]
    metrics: Option<String>,
    /// Allow --metrics, which is plain HTTP, beyond loopback
    #[arg(long, requires = "metrics")]
    metrics_insecure: bool,
}

impl MetricsArgs {
    pub(super) async fn bind(&self) -> Result<Option<Exporter>> {
        match &self.metrics {
            Some(address) => Exporter::bind(address, self.metrics_insecure).await.map(Some),
            None => Ok(None),
        }
    }
}

pub(super) struct Exporter {
    listener: TcpListener,
    metrics: PrometheusHandle,
}

impl Exporter {
    async fn bind(address: &str, public: bool) -> Result<Self> {
        let security = if public { Security::Insecure } else { Security::Loopback };
        let listener = security.listen(address).await.map_err(|error| match error {
            Error::Exposed { address, .. } => anyhow!(
                "{address} is not a loopback address, and the figures are plain HTTP that names \
                 your peers: add --metrics-insecure if that is meant"
            ),
            _ => error.into(),
        })?;
        let recorder = PrometheusBuilder::new().set_buckets(&SECONDS)?.build_recorder();
        let metrics = recorder.handle();
        metrics::set_global_recorder(Escaping(recorder)).map_err(|error| anyhow!("{error}"))?;
        Ok(Self { listener: TcpListener::from_std(listener)?, metrics })
    }

    pub(super) fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub(super) async fn run(self, stop: Stop) {
        let mut scrapes = JoinSet::new();
        let max_scrapes = descriptors::within_share(MAX_SCRAPES, 32);
        let mut upkeep = interval(UPKEEP);
        loop {
            tokio::select! {
                () = stop.stopped() => return,
                _ = upkeep.tick() => self.metrics.run_upkeep(),
                Some(_) = scrapes.join_next() => {}
                accepted = self.listener.accept(), if scrapes.len() < max_scrapes => match accepted {
                    Ok((socket, _)) => {
                        scrapes.spawn(timeout(SCRAPE_TIMEOUT, answer(socket, self.metrics.clone())));
                    }
                    Err(_) => sleep(Duration::from_millis(250)).await,
                },
            }
        }
    }
}

async fn answer(socket: TcpStream, metrics: PrometheusHandle) -> hyper::Result<()> {
    let page = service_fn(move |request| {
        let (status, body) = match (request.method(), request.uri().path()) {
            (&Method::GET, "/" | "/metrics") => (StatusCode::OK, metrics.render()),
            _ => (StatusCode::NOT_FOUND, "Try GET /metrics\n".to_owned()),
        };
        let mut response = Response::new(body);
        *response.status_mut() = status;
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(TEXT));
        std::future::ready(Ok::<_, Infallible>(response))
    });
    http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(socket), page).await
}

/// Doubles each backslash in a label. The exporter takes one before a quote or another backslash
/// for an escape, and drops it, so that two peers could share a series.
struct Escaping(PrometheusRecorder);

fn escaped(key: &Key) -> Key {
    let escape =
        |label: &Label| Label::new(label.key().to_owned(), label.value().replace('\\', r"\\"));
    Key::from_parts(key.name_shared(), key.labels().map(escape).collect::<Vec<_>>())
}

impl Recorder for Escaping {
    fn describe_counter(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.0.describe_counter(name, unit, help);
    }

    fn describe_gauge(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.0.describe_gauge(name, unit, help);
    }

    fn describe_histogram(&self, name: KeyName, unit: Option<Unit>, help: SharedString) {
        self.0.describe_histogram(name, unit, help);
    }

    fn register_counter(&self, key: &Key, metadata: &Metadata<'_>) -> Counter {
        self.0.register_counter(&escaped(key), metadata)
    }

    fn register_gauge(&self, key: &Key, metadata: &Metadata<'_>) -> Gauge {
        self.0.register_gauge(&escaped(key), metadata)
    }

    fn register_histogram(&self, key: &Key, metadata: &Metadata<'_>) -> Histogram {
        self.0.register_histogram(&escaped(key), metadata)
    }
}
