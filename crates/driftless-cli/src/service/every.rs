//! `--every`: one whole sync or comparison after another, until a signal.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;
use driftless_net::Schedule;

use super::logging;
use super::prometheus::MetricsArgs;
use super::serve::Ready;
use crate::directory::NotTracked;
use crate::exit::Exit;
use crate::output::Style;
use crate::{error, output, shutdown};

/// Repeats `round`, resting between two, and longer after each failure in a row.
pub(crate) fn every(
    interval: Duration,
    round: impl FnMut() -> Result<Exit> + Send + 'static,
) -> Result<Exit> {
    every_with(interval, &MetricsArgs::default(), Style::detect(false), round)
}

/// The same with metrics, if the flags ask for them. The first line of output then says where.
pub(crate) fn every_with(
    interval: Duration,
    metrics: &MetricsArgs,
    style: Style,
    mut round: impl FnMut() -> Result<Exit> + Send + 'static,
) -> Result<Exit> {
    logging::as_service();
    let (schedule, stop) = (Schedule::new(interval), shutdown::stop());
    shutdown::run_until_signalled(async {
        if let Some(exporter) = metrics.bind().await? {
            let mut out = output::lenient_stdout();
            style.print(&mut out, &Ready { listen: None, metrics: Some(exporter.address()?) })?;
            out.flush()?;
            tokio::spawn(exporter.run(stop.clone()));
        }
        let mut failures = 0_u32;
        while !stop.is_stopped() {
            let outcome;
            (outcome, round) = tokio::task::spawn_blocking(move || (round(), round)).await?;
            failures = if outcome.is_ok() { 0 } else { failures.saturating_add(1) };
            let rest = schedule.delay(failures);
            match outcome {
                Err(error) if output::is_closed_pipe(&error) => break,
                Err(error) if is_lasting(&error) => return Err(error),
                Err(error) if !stop.is_stopped() => {
                    tracing::warn!("{} (next try in {rest:.1?})", error::describe(&error));
                }
                _ => {}
            }
            let _ = tokio::time::timeout(rest, stop.stopped()).await;
        }
        Ok(Exit::Success)
    })
}

/// Whether only another command line can mend this, so that trying again would hide it.
fn is_lasting(error: &anyhow::Error) -> bool {
    error.is::<NotTracked>()
        || matches!(error.downcast_ref(), Some(driftless_net::Error::Exposed { .. }))
}
