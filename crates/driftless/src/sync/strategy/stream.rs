//! `stream`: every position is suspect, so the responder offers all of its keys.

use super::method::{Found, Method};
use crate::error::Attempt;
use crate::side::Side;
use crate::store::View;
use crate::sync::cost::{Cost, Situation, nanos};
use crate::sync::wire::Channel;

pub(super) struct Stream;

fn everything(view: &View) -> Attempt<Found> {
    Ok(Found::known([view.span].into_iter().collect()))
}

impl Method for Stream {
    fn cost(situation: &Situation) -> Cost {
        let (ours, theirs) = (situation.entries(Side::Local), situation.entries(Side::Peer));
        Cost {
            round_trips: 1.0,
            nanos: (ours + theirs) * (situation.scan() + 0.6 * nanos::KEEP),
            load: ours.max(theirs),
            ..Cost::default()
        } + Cost::of_offers(theirs)
    }

    async fn lead(_: &mut Channel, view: &mut View, _: &Situation) -> Attempt<Found> {
        everything(view)
    }

    async fn follow(_: &mut Channel, view: &mut View) -> Attempt<Found> {
        everything(view)
    }
}
