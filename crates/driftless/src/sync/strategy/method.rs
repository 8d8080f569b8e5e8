//! What every strategy implements.

use crate::digest::Totals;
use crate::error::Attempt;
use crate::record::Spans;
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

/// What one side knows when a strategy ends.
#[derive(Default)]
pub(in crate::sync) struct Found {
    /// Positions to set aside, besides any that the strategy has.
    pub suspects: Spans,
    /// On the responder: the initiator has yet to hear of them.
    pub is_news: bool,
    /// If only the peer's records were compared: those of ours that they matched, outside the
    /// suspects. The proof is then over these.
    pub matched: Option<Totals>,
}

impl Found {
    /// Suspects of which the peer knows all that it needs.
    pub(in crate::sync) fn known(suspects: Spans) -> Self {
        Self { suspects, ..Self::default() }
    }

    pub(super) fn news(suspects: Spans) -> Self {
        Self { suspects, is_news: true, matched: None }
    }
}

/// One way to find the positions that differ: its price, and each side's part.
pub(super) trait Method {
    /// Whether the initiator may set aside positions of which the responder never hears.
    const HIDES_SUSPECTS: bool = false;

    /// What it is expected to spend. The planner picks by this.
    fn cost(situation: &Situation) -> Cost;

    /// Whether it may leave uncompared what only the destination of a one-way sync holds.
    fn skips_destination(_situation: &Situation) -> bool {
        false
    }

    /// The initiator's part. The responder's findings come next.
    fn lead(
        channel: &mut Channel,
        view: &mut View,
        situation: &Situation,
    ) -> impl Future<Output = Attempt<Found>> + Send;

    /// The responder's part.
    fn follow(
        channel: &mut Channel,
        view: &mut View,
    ) -> impl Future<Output = Attempt<Found>> + Send;
}
