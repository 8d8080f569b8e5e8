//! The planner: a pure function from what is known of a pass to the price of each strategy.
//!
//! A price is the time to find the differences and compare their keys. Moving the values is
//! left out, since it costs the same whichever strategy found them.

mod link;
mod plan;
mod situation;

pub(super) use link::Line;
pub use link::Link;
pub(super) use plan::Priced;
pub use plan::{Plan, Price};
pub(super) use situation::{Cost, Situation, nanos};

use super::Strategy;

/// Prices every strategy, and picks the quickest unless one is `forced`.
pub(super) fn plan(
    collection: &str,
    situation: &Situation,
    line: Line,
    forced: Option<Strategy>,
) -> Plan {
    let price = |&strategy: &Strategy| {
        let cost = strategy.cost(situation);
        let nanos = (cost.nanos + line.nanos(cost.bytes, cost.round_trips)) as u64;
        (strategy, nanos, cost.bytes as u64, cost.round_trips.round() as u64)
    };
    let mut prices: Vec<_> = Strategy::ALL.iter().map(price).collect();
    prices.sort_by_key(|&(_, nanos, ..)| nanos);
    let chosen = forced.unwrap_or(prices[0].0);
    Plan::from(Priced {
        collection: collection.to_owned(),
        estimate: situation.differences,
        chosen,
        prices,
    })
}
