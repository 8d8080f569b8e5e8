//! `serve --metrics`: the figures, over just enough HTTP for a scraper. The exporter's own
//! listener would bring in a whole HTTP stack for this one page.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use driftless_net::{Error, Security, Stop};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{interval, sleep, timeout};

const MAX_SCRAPES: usize = 32;
const MAX_REQUEST_BYTES: u64 = 16 << 10;
const SCRAPE_TIMEOUT: Duration = Duration::from_secs(5);
/// Durations pile up in the recorder until they are folded, scraped or not.
const UPKEEP: Duration = Duration::from_secs(5);
const SECONDS: [f64; 8] = [0.001, 0.01, 0.1, 1.0, 10.0, 60.0, 600.0, 3600.0];

pub(super) struct Exporter {
    listener: TcpListener,
    figures: PrometheusHandle,
}

impl Exporter {
    pub(super) async fn bind(address: &str, public: bool) -> Result<Self> {
        let security = if public { Security::Insecure } else { Security::Loopback };
        let listener = security.listen(address).await.map_err(|error| match error {
            Error::Exposed { address, .. } => anyhow!(
                "{address} is not a loopback address, and the figures are plain HTTP that names \
                 your peers: add --metrics-insecure if that is meant"
            ),
            _ => error.into(),
        })?;
        let figures = PrometheusBuilder::new().set_buckets(&SECONDS)?.install_recorder()?;
        Ok(Self { listener: TcpListener::from_std(listener)?, figures })
    }

    pub(super) fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub(super) async fn run(self, stop: Stop) {
        let mut scrapes = JoinSet::new();
        let mut upkeep = interval(UPKEEP);
        loop {
            tokio::select! {
                () = stop.stopped() => return,
                _ = upkeep.tick() => self.figures.run_upkeep(),
                Some(_) = scrapes.join_next() => {}
                accepted = self.listener.accept(), if scrapes.len() < MAX_SCRAPES => match accepted {
                    Ok((socket, _)) => {
                        scrapes.spawn(timeout(SCRAPE_TIMEOUT, answer(socket, self.figures.clone())));
                    }
                    Err(_) => sleep(Duration::from_millis(250)).await,
                },
            }
        }
    }
}

async fn answer(mut socket: TcpStream, figures: PrometheusHandle) -> io::Result<()> {
    let mut lines = BufReader::new((&mut socket).take(MAX_REQUEST_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}

    let mut words = request.split([' ', '?']);
    let (status, body) = match (words.next(), words.next()) {
        (Some("GET"), Some("/" | "/metrics")) => ("200 OK", figures.render()),
        _ => ("404 Not Found", "Try GET /metrics\n".to_owned()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    );
    socket.write_all(response.as_bytes()).await?;
    socket.shutdown().await
}
