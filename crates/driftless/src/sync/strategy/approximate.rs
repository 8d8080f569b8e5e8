//! The conversation for a summary that reveals most of a difference, but not all.
//!
//! Each side sends one, in slices, and sets aside the records that the other's shows it to lack.
//! The two need not agree on those: `ibf` then finds whatever still differs.

use std::marker::PhantomData;

use super::extending::Extending;
use super::ibf::Ibf;
use super::method::{Found, Method};
use super::sizing::Size;
use crate::error::{Attempt, Error, Stop};
use crate::record::{Position, Span};
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

const SLICE_ENTRIES: u64 = 1 << 16;
const MAX_SLICES: u32 = 1 << 16;
const MAX_SLICE_BYTES: usize = 4 << 20;
pub(super) const MAX_LACKING: usize = 1 << 20;

/// A kind of summary, of eight bits a record.
pub(super) trait Approximate {
    /// The share of the differences that it overlooks.
    const MISSED: f64;

    /// The nanoseconds to build both summaries or to search with both, whichever takes longer.
    fn nanos(situation: &Situation) -> f64;

    fn summarise(view: &View, span: Span) -> Attempt<Vec<u8>>;

    /// The positions of entries in `span` that the summary's sender lacks.
    fn search(view: &View, span: Span, summary: &[u8]) -> Attempt<Vec<Position>>;
}

pub(super) struct Approximating<A>(PhantomData<A>);

impl<A: Approximate> Approximating<A> {
    fn rest(situation: &Situation) -> Situation {
        Situation {
            differences: (situation.differences as f64 * A::MISSED) as u64 + 1,
            ..*situation
        }
    }

    async fn send(channel: &mut Channel, view: &View) -> Attempt<()> {
        let slices = view.node(view.span)?.count.div_ceil(SLICE_ENTRIES).min(u64::from(MAX_SLICES));
        let slices = (slices as u32).next_power_of_two();
        channel.send(&slices).await?;
        for span in view.split(view.span, slices) {
            channel.send_blob(&A::summarise(view, span)?).await?;
        }
        Ok(())
    }

    async fn receive(channel: &mut Channel, view: &mut View) -> Attempt<()> {
        let slices: u32 = channel.receive().await?;
        if slices > MAX_SLICES {
            return Err(Error::protocol("a summary in too many slices").into());
        }
        let mut lacking = Vec::new();
        for span in view.split(view.span, slices) {
            let summary = channel.receive_blob("a summary", MAX_SLICE_BYTES).await?;
            lacking.extend(A::search(view, span, &summary)?);
            if lacking.len() > MAX_LACKING {
                return Err(Stop::Retry);
            }
        }
        view.set_aside(&lacking.into_iter().map(Span::at).collect())
    }
}

impl<A: Approximate> Method for Approximating<A> {
    const HIDES_SUSPECTS: bool = true;

    fn cost(situation: &Situation) -> Cost {
        let bytes = situation.all_entries() + 60.0;
        let summaries = Cost {
            bytes,
            round_trips: 1.0,
            nanos: situation.beyond_sending(A::nanos(situation), bytes),
            ..Cost::default()
        };
        summaries + Size::of::<Ibf>(&Self::rest(situation)).cost + situation.comparing()
    }

    async fn lead(channel: &mut Channel, view: &mut View, situation: &Situation) -> Attempt<Found> {
        Self::send(channel, view).await?;
        Self::receive(channel, view).await?;
        Extending::<Ibf>::lead(channel, view, &Self::rest(situation)).await
    }

    async fn follow(channel: &mut Channel, view: &mut View) -> Attempt<Found> {
        Self::receive(channel, view).await?;
        Self::send(channel, view).await?;
        Extending::<Ibf>::follow(channel, view).await
    }
}
