//! `serve`: opens a directory, and runs its server, job, verify and metrics side by side.

use std::fmt;
use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use driftless::backend::DEFAULT_SPACE;
use driftless::{Direction, Replica, SyncOptions};
use driftless_net::{Job, JobOptions, RollingVerify, Security, Server, ServerOptions};
use serde::Serialize;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::local::Guests;
use super::prometheus::Exporter;
use super::serve_args::ServeArgs;
use super::{following, logging, opening, stdio};
use crate::directory::{self, Held, Turn};
use crate::exit::Exit;
use crate::output::{self, Style};
use crate::reach::Door;
use crate::shutdown;

const HEALTH_INTERVAL: Duration = Duration::from_secs(1);

impl ServeArgs {
    pub(crate) fn run(mut self, style: Style) -> Result<Exit> {
        let security = self.dial.security()?;
        directory::detect_after_init(&self.dir)?;
        let keys = self.keys.read()?;
        if self.stdio {
            return stdio::run(&self.dir, self.access, &keys);
        }
        let mut held = None;
        // Signals are caught from before the directory is opened, which may take a while.
        let outcome = shutdown::run_until_signalled(async {
            let dir = self.dir.clone();
            let Some(turn) = shutdown::wait_aside(move || Turn::take(&dir)).await? else {
                return Ok(Exit::Success);
            };
            let held = held.insert(opening::open(turn, &mut self.access, &keys)?);
            self.serve(held, security, style).await
        });
        let closed = held.map(Held::close).transpose();
        let exit = outcome?;
        closed?;
        Ok(exit)
    }

    async fn serve(&self, held: &Held, security: Security, style: Style) -> Result<Exit> {
        // A command gives up on a server that does not take it, so the mark that says "server"
        // comes after the door has opened, and goes before it shuts.
        let mut guests = Guests::invite(held, Door::Main);
        held.set_server(true);
        let outcome = guests.admit_during(self.serve_network(held, security, style)).await;
        held.set_server(false);
        guests.see_off().await;
        outcome
    }

    async fn serve_network(
        &self,
        replica: &Replica,
        security: Security,
        style: Style,
    ) -> Result<Exit> {
        logging::as_service();
        if matches!(security, Security::Insecure) {
            tracing::warn!("--insecure: whoever reaches a connection can read and change the data");
        }
        let exporter = self.metrics.bind().await?;
        let keep_up = following::start(replica).await?;
        let server = match &self.listen {
            Some(address) => Some(self.bind(replica, address, security).await?),
            None => None,
        };
        let job = self.job(replica)?;
        let verify = self.verify.remedy().map(|remedy| {
            let verify = RollingVerify::new(replica.clone());
            verify.remedy(remedy).max_rate(self.verify_rate).pause(self.verify_every)
        });

        let ready = Ready {
            listen: server.as_ref().map(Server::local_addr),
            metrics: exporter.as_ref().map(Exporter::address).transpose()?,
        };
        let mut out = output::lenient_stdout();
        style.print(&mut out, &ready)?;
        out.flush()?;

        let stop = shutdown::stop;
        let (health, ..) = tokio::join!(
            stop_on_failure(replica),
            optional(server.map(|server| server.run(stop()))),
            optional(keep_up.map(|thread| following::watch(replica, thread))),
            optional(job.map(|job| job.run(stop()))),
            optional(verify.map(|verify| verify.run(stop()))),
            optional(exporter.map(|exporter| exporter.run(stop()))),
        );
        health.map(|()| Exit::Success)
    }

    async fn bind(&self, replica: &Replica, address: &str, security: Security) -> Result<Server> {
        let mut options = ServerOptions::default()
            .security(security)
            .serve(self.access.options())
            .max_connections(self.max_connections.get())
            .max_syncs(self.max_syncs.get())
            .stall_timeout(self.stall_timeout);
        if let Some(timeout) = self.access.idle_timeout {
            options = options.idle_timeout(timeout);
        }
        Ok(Server::bind(replica.clone(), address, options).await?)
    }

    fn job(&self, replica: &Replica) -> Result<Option<Job>> {
        if self.peers.is_empty() {
            return Ok(None);
        }
        // What peers may not see or change when they call, they may not when they are called.
        let direction = if self.access.read_only { Direction::Push } else { Direction::Both };
        let mut sync = SyncOptions::default().direction(direction);
        if !self.access.collections.is_empty() {
            sync = sync.collections(&self.access.collections);
        }
        let mut options = JobOptions::default().connect(self.dial.options()?).sync(sync);
        if let Some(interval) = self.every {
            options = options.interval(interval);
        }
        Ok(Some(Job::new(replica.clone(), self.peers.clone(), options)))
    }
}

/// After a failed write a replica refuses all work until it is opened again, so the server ends,
/// for its supervisor to start another.
async fn stop_on_failure(replica: &Replica) -> Result<()> {
    let stop = shutdown::stop();
    while timeout(HEALTH_INTERVAL, stop.stopped()).await.is_err() {
        let replica = replica.clone();
        let check = spawn_blocking(move || replica.find_collection(DEFAULT_SPACE).map(drop));
        if let Ok(Err(error)) = check.await {
            stop.stop();
            return Err(error.into());
        }
    }
    Ok(())
}

async fn optional(task: Option<impl Future<Output = ()>>) {
    if let Some(task) = task {
        task.await;
    }
}

/// The one line on standard output, which tells a script that it may connect, and where.
#[derive(Serialize)]
pub(super) struct Ready {
    pub(super) listen: Option<SocketAddr>,
    pub(super) metrics: Option<SocketAddr>,
}

impl fmt::Display for Ready {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.listen {
            Some(address) => write!(f, "listening on {address}")?,
            None => write!(f, "running, without listening")?,
        }
        self.metrics.map_or(Ok(()), |address| write!(f, "; figures at http://{address}/metrics"))
    }
}
