//! The planner: a pure function from what is known of a pass to the price of each strategy.
//!
//! A price is the time to find the differences and compare their keys. Moving the values is
//! left out, since it costs the same whichever strategy found them.

mod plan;
#[cfg(test)]
mod tests;

pub(super) use self::plan::Priced;
pub use self::plan::{Plan, Price};
use super::cost::{Cost, Situation};
use super::strategy::Strategy;

/// Prices every strategy. Unless one is `forced`, picks the quickest that is frugal with bytes.
pub(super) fn plan(collection: &str, situation: &Situation, forced: Option<Strategy>) -> Plan {
    let price = |&strategy: &Strategy| {
        let mut cost = strategy.cost(situation);
        if cost.passes() > 1 {
            // Each pass has an opening of its own, and each but one a further turn for repairs.
            cost.round_trips = f64::from(cost.passes()) * (cost.round_trips + 2.0) - 1.0;
        }
        (strategy, situation.speed.nanos(&cost) as u64, cost)
    };
    let mut prices: Vec<_> = Strategy::ALL.iter().map(price).collect();
    prices.sort_by_key(|&(_, nanos, _)| nanos);
    let frugal = prices.iter().find(|(.., cost)| cost.bytes <= situation.most_bytes());
    let chosen = forced.or(frugal.map(|price| price.0)).unwrap_or(Strategy::Stream);
    let priced = |(strategy, nanos, cost): (Strategy, u64, Cost)| {
        (strategy, nanos, (cost.bytes + cost.offered) as u64, cost.round_trips.round() as u64)
    };
    let prices = prices.into_iter().map(priced).collect();
    Plan::from(Priced {
        collection: collection.to_owned(),
        estimate: situation.differences,
        chosen,
        prices,
    })
}
