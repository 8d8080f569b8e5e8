//! Ends a command cleanly on a signal: a service on SIGTERM or Ctrl-C, and any other command on
//! SIGTERM if it has started processes, which would not hear of that.

use std::io;
#[cfg(unix)]
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Once};
use std::time::Duration;

use anyhow::{Context, Result};
use driftless_net::{Error, Stop};
#[cfg(unix)]
use signal_hook::consts::SIGTERM;

use crate::exit::Exit;

/// How long work that cannot be cut may delay the exit. Leaving it behind is as safe as a crash.
const GRACE: Duration = Duration::from_secs(10);

static STOP: LazyLock<Stop> = LazyLock::new(Stop::new);

/// Only the first to ask for signals gets them, so that a service keeps its own way of ending.
static LISTENING: Once = Once::new();

/// Set once SIGTERM has come to a command that is no service.
#[cfg(unix)]
static IS_TERMINATED: AtomicBool = AtomicBool::new(false);

/// The process's one stop, which every connection obeys.
pub(crate) fn stop() -> Stop {
    STOP.clone()
}

/// Runs `work`, which must end soon after the stop. A second signal abandons it at once.
pub(crate) fn run_until_signalled(work: impl Future<Output = Result<Exit>>) -> Result<Exit> {
    LISTENING.call_once(|| {});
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

/// Makes SIGTERM cut the connections, and with them the commands of `exec:` peers, before it ends
/// this process. Ctrl-C needs no such help, since the terminal sends it to them too.
pub(crate) fn defer_termination() {
    #[cfg(unix)]
    LISTENING.call_once(|| {
        let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGTERM]) else { return };
        let _ = std::thread::Builder::new().spawn(move || {
            signals.forever().next();
            IS_TERMINATED.store(true, Ordering::SeqCst);
            STOP.stop();
            std::thread::sleep(GRACE);
            resume_termination();
        });
    });
}

/// Ends the process by SIGTERM, if one was put off.
pub(crate) fn resume_termination() {
    #[cfg(unix)]
    if IS_TERMINATED.load(Ordering::SeqCst) {
        let _ = signal_hook::low_level::emulate_default_handler(SIGTERM);
    }
}

/// Waits for a directory while signals are still heard. `None` if the wait was stopped.
///
/// The thread is not one of the runtime's: that would later do the engine's work, without having
/// the identity that opening the directory gives to new threads.
pub(crate) async fn wait_aside<T: Send + 'static>(
    wait: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<Option<T>> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(wait())))?;
    match receiver.await? {
        Err(error) if matches!(error.downcast_ref(), Some(Error::Stopped)) => Ok(None),
        outcome => outcome.map(Some),
    }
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
