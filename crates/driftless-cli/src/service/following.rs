//! Keeps a follower level while it is served, and shows how that goes in the metrics.

use std::ops::ControlFlow;
use std::time::Duration;

use anyhow::Result;
use driftless::{Error, KeepUp, Replica};
use metrics::{counter, describe_counter, describe_gauge, gauge};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::shutdown;

const REFRESH: Duration = Duration::from_secs(1);

/// Catches a follower up, so that a server which cannot follow never starts. `None` for any other
/// replica, or if the server was stopped meanwhile.
pub(super) async fn start(replica: &Replica) -> Result<Option<KeepUp>> {
    if replica.following().is_none() {
        return Ok(None);
    }
    let (follower, stop) = (replica.clone(), shutdown::stop());
    let progress =
        move |_| if stop.is_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    match spawn_blocking(move || follower.catch_up_with(progress)).await? {
        Err(Error::Cancelled) => Ok(None),
        caught_up => Ok(Some(caught_up.and_then(|()| replica.keep_up())?)),
    }
}

/// Runs until the process's stop, and then ends the thread.
pub(super) async fn watch(replica: &Replica, thread: KeepUp) {
    describe_counter!("driftless_follower_rereads_total", "Times that the log did not suffice");
    describe_gauge!("driftless_follower_log_index", "The last sequence number taken in");
    describe_gauge!("driftless_follower_failing", "1 while the database cannot be followed");
    let stop = shutdown::stop();
    loop {
        let rereads = replica.following().map_or(0, |following| following.rereads);
        counter!("driftless_follower_rereads_total").absolute(rereads);
        if let Ok(Some(index)) = replica.log_index() {
            gauge!("driftless_follower_log_index").set(index.number() as f64);
        }
        gauge!("driftless_follower_failing").set(u8::from(thread.failure().is_some()));
        if timeout(REFRESH, stop.stopped()).await.is_ok() {
            break;
        }
    }
    let _ = spawn_blocking(move || drop(thread)).await;
}
