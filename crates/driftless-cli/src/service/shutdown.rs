//! Ends a long-running command cleanly on SIGTERM or Ctrl-C.

use std::io;
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result};
use driftless_net::Stop;

use crate::exit::Exit;

/// How long work that cannot be cut may delay the exit. Leaving it behind is as safe as a crash.
const GRACE: Duration = Duration::from_secs(10);

static STOP: LazyLock<Stop> = LazyLock::new(Stop::new);

/// The process's one stop, which every connection obeys.
pub(super) fn stop() -> Stop {
    STOP.clone()
}

/// Runs `work`, which must end soon after the stop. A second signal abandons it at once.
pub(super) fn run_until_signalled(work: impl Future<Output = Result<Exit>>) -> Result<Exit> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let mut signalled = signals().context("cannot listen for signals")?;
        let abandon = async {
            signalled().await;
            tracing::info!("stopping");
            STOP.stop();
            let _ = tokio::time::timeout(GRACE, signalled()).await;
            tracing::warn!("not waiting for the work that is still running");
        };
        tokio::select! {
            outcome = work => outcome,
            () = abandon => Ok(Exit::Success),
        }
    });
    runtime.shutdown_background();
    outcome
}

#[cfg(unix)]
fn signals() -> io::Result<impl AsyncFnMut()> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move || {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(windows)]
fn signals() -> io::Result<impl AsyncFnMut()> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move || {
        interrupt.recv().await;
    })
}
