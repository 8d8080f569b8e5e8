//! The planner's prices, as a report shows them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::sync::strategy::Strategy;

/// A [`Plan`] as it travels to a relay.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::sync) struct Priced {
    pub collection: String,
    pub estimate: u64,
    pub chosen: Strategy,
    /// With nanoseconds, bytes and round trips.
    pub prices: Vec<(Strategy, u64, u64, u64)>,
}

/// One choice of the planner's.
#[derive(Clone, Debug)]
pub struct Plan {
    collection: String,
    estimate: u64,
    chosen: Strategy,
    prices: Vec<Price>,
}

impl Plan {
    /// The collection.
    pub fn collection(&self) -> &str {
        &self.collection
    }

    /// The estimated number of differences. A changed key counts twice.
    pub fn estimate(&self) -> u64 {
        self.estimate
    }

    /// The strategy that was picked, or forced.
    pub fn chosen(&self) -> Strategy {
        self.chosen
    }

    /// The price of each strategy, the quickest first.
    pub fn prices(&self) -> &[Price] {
        &self.prices
    }
}

/// What the planner expects a strategy to spend on finding the differences and comparing their
/// keys. The values that then move cost the same for all.
#[derive(Clone, Copy, Debug)]
pub struct Price {
    strategy: Strategy,
    time: Duration,
    bytes: u64,
    round_trips: u64,
}

impl Price {
    /// The strategy.
    pub fn strategy(&self) -> Strategy {
        self.strategy
    }

    /// The time, on the link and on both sides together. The planner picks by this, among the
    /// strategies whose discovery would stay under 9 bytes for each record that the sides hold.
    pub fn time(&self) -> Duration {
        self.time
    }

    /// The bytes, both ways.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The round trips.
    pub fn round_trips(&self) -> u64 {
        self.round_trips
    }
}

impl From<Priced> for Plan {
    fn from(Priced { collection, estimate, chosen, prices }: Priced) -> Self {
        let price = |(strategy, nanos, bytes, round_trips)| Price {
            strategy,
            time: Duration::from_nanos(nanos),
            bytes,
            round_trips,
        };
        Self { collection, estimate, chosen, prices: prices.into_iter().map(price).collect() }
    }
}

impl From<Plan> for Priced {
    fn from(Plan { collection, estimate, chosen, prices }: Plan) -> Self {
        let price = |price: Price| {
            (price.strategy, price.time.as_nanos() as u64, price.bytes, price.round_trips)
        };
        Self { collection, estimate, chosen, prices: prices.into_iter().map(price).collect() }
    }
}
