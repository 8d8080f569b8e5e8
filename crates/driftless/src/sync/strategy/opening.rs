//! What opens a pass, before any strategy is picked: a probe that settles a few differences at
//! once, and failing that, an estimate of how many there are.

use driftless_sketch::estimate::TugOfWar;

use super::extendable::{Extendable, positions};
use super::method::Found;
use super::polynomial::Polynomial;
use crate::error::{Attempt, Error};
use crate::side::Both;
use crate::store::View;

/// The most differences that a probe finds. It has one more point, to check the answer.
pub(in crate::sync) const PROBE_CAPACITY: usize = 8;
const PROBE_POINTS: usize = PROBE_CAPACITY + 1;

pub(in crate::sync) fn probe(view: &View) -> Attempt<Vec<u8>> {
    Polynomial::symbols(view, view.span, 0..PROBE_POINTS)
}

/// Whether what came in a probe's place is a [larger sketch](super::Ahead).
pub(in crate::sync) fn is_ahead(probe: &[u8]) -> bool {
    probe.len() > PROBE_POINTS * Polynomial::SYMBOL_BYTES
}

/// `surplus` is how many more entries we have than the prober.
pub(in crate::sync) fn decode_probe(
    view: &View,
    probe: &[u8],
    surplus: i64,
) -> Attempt<Option<Found>> {
    if probe.len() != PROBE_POINTS * Polynomial::SYMBOL_BYTES {
        return Ok(None);
    }
    let difference =
        Polynomial::default().extend(view, view.span, 0..PROBE_POINTS, probe, surplus)?;
    Ok(difference.map(|difference| Found::news(positions(&difference, view.span).collect())))
}

/// Counters differ by about the square root of the difference, so their low halves are enough.
pub(in crate::sync) fn counters(view: &View) -> Attempt<Vec<u8>> {
    Ok(view.tug()?.counters().iter().flat_map(|&counter| (counter as i16).to_le_bytes()).collect())
}

/// The number of differences, which is known to be `at_least` so many.
pub(in crate::sync) fn estimate(
    view: &View,
    counters: &[u8],
    entries: Both<u64>,
    at_least: u64,
) -> Attempt<u64> {
    let at_least = at_least.max(entries.local.abs_diff(entries.peer));
    let at_most = entries.local.saturating_add(entries.peer).max(1);
    if entries.local == 0 || entries.peer == 0 {
        return Ok(at_most);
    } else if counters.len() != 2 * TugOfWar::COUNTERS {
        return Err(Error::protocol("an estimator of the wrong size").into());
    }
    let ours = view.tug()?;
    let theirs = TugOfWar::from_counters(std::array::from_fn(|at| {
        let (ours, theirs) =
            (ours.counters()[at], i16::from_le_bytes([counters[2 * at], counters[2 * at + 1]]));
        ours.wrapping_add(i32::from(theirs.wrapping_sub(ours as i16)))
    }));
    Ok(ours.difference(&theirs).max(at_least).min(at_most))
}
