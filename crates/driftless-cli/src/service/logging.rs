//! Logs go to standard error, at the level in `DRIFTLESS_LOG`.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::prelude::*;

const VARIABLE: &str = "DRIFTLESS_LOG";

static SERVICE: AtomicBool = AtomicBool::new(false);

pub(crate) fn init_logging() {
    let asked = std::env::var(VARIABLE).ok().filter(|level| !level.is_empty());
    let level: Option<LevelFilter> = asked.as_deref().and_then(|level| level.parse().ok());
    let enabled = dynamic_filter_fn(move |event, _| {
        let service = SERVICE.load(Ordering::Relaxed);
        let default = if service { LevelFilter::INFO } else { LevelFilter::WARN };
        *event.level() <= level.unwrap_or(default)
    });
    // Reporting that standard error is closed, on standard error, would panic.
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let _ = tracing_subscriber::registry().with(lines.with_filter(enabled)).try_init();
    if asked.is_some() && level.is_none() {
        tracing::warn!("{VARIABLE} is ignored: give off, error, warn, info, debug or trace");
    }
}

/// Raises the default from warnings to information, for a command whose log is its only voice.
pub(super) fn as_service() {
    SERVICE.store(true, Ordering::Relaxed);
}
