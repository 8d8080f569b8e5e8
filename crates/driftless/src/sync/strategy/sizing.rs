//! How many groups an extendable sketch gets, and how many symbols each is sent at first.
//!
//! Too few symbols cost a round trip, and too many cost bytes. The size is the one with the least
//! expected time on the link, given the estimate's error and the luck of the fullest group.

use std::ops::RangeInclusive;

use super::extendable::{Extendable, MAX_GROUPS, MAX_SYMBOLS, next_symbols};
use crate::side::Side;
use crate::sync::cost::{Cost, Situation, nanos};

/// The true difference over its estimate, and the odds of each. The estimate is a chi-square
/// variable with 128 degrees of freedom, of which only the errors that hurt are finely cut.
const ERRORS: [(f64, f64); 9] = [
    (0.86, 0.226),
    (0.945, 0.175),
    (1.005, 0.197),
    (1.07, 0.175),
    (1.14, 0.121),
    (1.22, 0.066),
    (1.305, 0.028),
    (1.4, 0.009),
    (1.5, 0.003),
];
/// How many sizes are priced.
const CANDIDATES: usize = 12;
/// A group's count and the length of its symbols.
const GROUP_BYTES: f64 = 4.0;
/// A position that the responder names, since it has no key to offer there.
const POSITION_BYTES: f64 = 3.6;
/// What a sketch may spend however small the difference is.
const FREE_BYTES: f64 = 280.0;

/// What the probe and the estimate would have taken.
const ESTIMATE_BYTES: f64 = 330.0;
/// The odds of falling short that are not worth more bytes.
const RARE: f64 = 0.005;
const MAX_COUNT_BYTES: usize = 9;

pub(super) struct Size {
    pub groups: u32,
    pub first: usize,
    /// Without the comparing of keys that follows.
    pub cost: Cost,
}

impl Size {
    pub(super) fn of<S: Extendable>(situation: &Situation) -> Self {
        let (groups, lengths) = Self::lengths::<S>(situation, FREE_BYTES);
        let step = (lengths.end() - lengths.start()) / CANDIDATES + 1;
        let time = |size: &Self| situation.speed.nanos(&size.cost);
        (lengths.rev().step_by(step).map(|first| Self::with::<S>(situation, groups, first)))
            .min_by(|a, b| time(a).total_cmp(&time(b)))
            .expect("the range holds its own start")
    }

    /// The size for a sketch that is sent before any estimate, to spare a round trip. It is the
    /// least that seldom falls short, or else the most that is allowed. It reads no row.
    pub(super) fn ahead<S: Extendable>(
        situation: &Situation,
        min_symbols: usize,
        max_bytes: usize,
    ) -> Option<Self> {
        let (groups, lengths) = Self::lengths::<S>(situation, FREE_BYTES + ESTIMATE_BYTES);
        let fitting =
            (max_bytes / groups as usize).saturating_sub(MAX_COUNT_BYTES) / S::SYMBOL_BYTES;
        let (fewest, most) = (min_symbols.max(*lengths.start()), min_symbols.max(*lengths.end()));
        let sizes = (fewest..=most.min(fitting)).filter(|_| groups <= situation.partitions);
        let mut best = None;
        for size in sizes.map(|first| Self::with::<S>(situation, groups, first)) {
            if best.insert(size).cost.round_trips <= 1.0 + RARE {
                break;
            }
        }
        best
    }

    /// The groups, and the lengths from the least that may do to the most that the link affords.
    fn lengths<S: Extendable>(situation: &Situation, free: f64) -> (u32, RangeInclusive<usize>) {
        let (groups, differences) = (groups::<S>(situation), situation.differences as f64);
        let most = S::STORED.min(MAX_SYMBOLS / 2 / groups as usize);
        let expected = differences / f64::from(groups);
        let fewest = ((S::needs(expected) + expected.sqrt()).ceil() as usize).min(most);
        let allowance = free + differences * situation.speed.bytes_a_difference()
            - Self::with::<S>(situation, groups, 0).sure_bytes::<S>(situation);
        let affordable = allowance / f64::from(groups) / S::SYMBOL_BYTES as f64;
        (groups, fewest..=(affordable as usize).clamp(fewest, most))
    }

    /// What is sent even if every group decodes at once.
    fn sure_bytes<S: Extendable>(&self, situation: &Situation) -> f64 {
        f64::from(self.groups) * ((self.first * S::SYMBOL_BYTES) as f64 + GROUP_BYTES)
            + situation.only(Side::Local) * POSITION_BYTES
    }

    fn with<S: Extendable>(situation: &Situation, groups: u32, first: usize) -> Self {
        let differences = situation.differences as f64;
        // The share of groups that fall short, and the odds that any does.
        let (mut short, mut any) = (0.0, 0.0);
        for (error, odds) in ERRORS {
            let held = error * differences / f64::from(groups);
            let falls_short = tail((first as f64 + 0.5 - S::needs(held)) / S::spread(held));
            short += odds * falls_short;
            any += odds * (1.0 - (1.0 - falls_short).powi(groups as i32));
        }
        let scans = match first {
            _ if groups > situation.partitions => 1.0 + short,
            _ if first == S::STORED => short,
            _ => 0.0,
        };
        let more = next_symbols::<S>(&(0..first)).map_or(0, |next| next.len() * S::SYMBOL_BYTES);
        let mut size = Self { groups, first, cost: Cost::default() };
        let bytes = size.sure_bytes::<S>(situation) + f64::from(groups) * short * more as f64;
        let scanning = scans * situation.all_entries() / 2.0 * (situation.scan() + S::ADD_NANOS);
        size.cost = Cost {
            bytes,
            round_trips: 1.0 + any,
            nanos: situation.beyond_sending(scanning / nanos::THREADS, bytes)
                + differences * S::DECODE_NANOS,
            load: differences,
            ..Cost::default()
        };
        size
    }
}

/// As many as [`View::split`](crate::store::View::split) will really make.
fn groups<S: Extendable>(situation: &Situation) -> u32 {
    let (differences, partitions) = (situation.differences as f64, situation.partitions.max(1));
    let each = differences / f64::from(partitions);
    if each <= S::STORED_GROUP {
        return partitions.div_ceil(((S::GROUP / each) as u32).clamp(1, partitions));
    }
    let most = 1 << (MAX_GROUPS / partitions).ilog2();
    partitions * ((each / S::GROUP).ceil() as u32).min(most).next_power_of_two()
}

/// The odds that a normal variable lies `z` deviations above its mean, or more (Abramowitz and
/// Stegun, 26.2.18). It uses only arithmetic, so that every platform plans alike.
fn tail(z: f64) -> f64 {
    let x = z.abs();
    let base = 1.0 + x * (0.196_854 + x * (0.115_194 + x * (0.000_344 + x * 0.019_527)));
    let beyond = 0.5 / (base * base * base * base);
    if z < 0.0 { 1.0 - beyond } else { beyond }
}
