//! Durations, sizes and counts, as people write and read them.

use std::time::Duration;

use bytesize::ByteSize;
use indicatif::HumanCount;

/// Parses `30s`, `10d` or `1h30m`.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text)
        .map_err(|_| "give a duration such as 30s, 5m, 12h or 10d".into())
}

/// Parses a duration that cannot be zero.
pub(crate) fn interval(text: &str) -> Result<Duration, String> {
    match duration(text)? {
        Duration::ZERO => Err("give a duration above zero, such as 30s".into()),
        interval => Ok(interval),
    }
}

/// Parses `1000`, `10MB` or `512KiB`.
pub(crate) fn bytes(text: &str) -> Result<u64, String> {
    let size = text.parse().map_err(|_| "give a size such as 1000, 512KiB or 10MB")?;
    Ok(ByteSize::as_u64(&size))
}

pub(crate) fn size(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}

pub(crate) fn time(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 1.0 => format!("{:.1} ms", seconds * 1e3),
        seconds => format!("{seconds:.1} s"),
    }
}

/// A duration for a JSON field.
pub(crate) fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

pub(crate) fn number(number: u64) -> String {
    HumanCount(number).to_string()
}

/// `1 record`, or `1,200 records`.
pub(crate) fn count(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}
