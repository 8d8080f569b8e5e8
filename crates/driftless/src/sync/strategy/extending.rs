//! The conversation for a sketch of which every prefix is a sketch too.
//!
//! The initiator cuts the pass into groups, small enough for decoding to stay linear in the
//! difference, and sends a prefix for each. The responder asks for more of those that it cannot
//! decode yet. Nothing is sent twice.

use std::marker::PhantomData;
use std::ops::Range;

use driftless_sketch::Difference;
use serde::{Deserialize, Serialize};

use super::extendable::{Extendable, MAX_GROUPS, MAX_SYMBOLS, next_symbols, positions};
use super::method::{Found, Method};
use super::sizing::Size;
use crate::error::{Attempt, Error};
use crate::parallel;
use crate::record::Span;
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

/// With less to do than this, starting a thread costs more than it saves.
const PARALLEL_NANOS: f64 = 300e3;
const SCANNED_PARTS: usize = 16;

#[derive(Serialize, Deserialize)]
struct Layout {
    /// About how many groups to cut the pass into.
    groups: u32,
    first: u32,
}

struct Group<S> {
    span: Span,
    decoder: S,
    surplus: i64,
    difference: Option<Difference>,
}

pub(super) struct Extending<S>(PhantomData<S>);

impl<S: Extendable> Extending<S> {
    /// Whether these symbols take a read of the index.
    fn scans(mut spans: impl Iterator<Item = Span>, range: &Range<usize>) -> bool {
        range.end > S::STORED || spans.any(|span| span.width() < 1 << 24)
    }

    async fn send(
        channel: &mut Channel,
        view: &View,
        spans: &[Span],
        range: &Range<usize>,
    ) -> Attempt<()> {
        let scans = Self::scans(spans.iter().copied(), range);
        for spans in spans.chunks(Self::at_once(spans.len(), scans)) {
            let mut all = vec![Vec::new(); spans.len()];
            parallel::try_for_each(spans.iter().zip(&mut all), scans, |(&span, symbols)| {
                S::symbols(view, span, range.clone()).map(|bytes| *symbols = bytes)
            })?;
            for symbols in &all {
                channel.send_blob(symbols).await?;
            }
        }
        Ok(())
    }

    /// Receives the next symbols of each group, and decodes what it can.
    async fn receive(
        channel: &mut Channel,
        view: &View,
        groups: &mut [Group<S>],
        range: &Range<usize>,
    ) -> Attempt<()> {
        let scans = Self::scans(groups.iter().map(|group| group.span), range);
        for groups in groups.chunks_mut(Self::at_once(groups.len(), scans)) {
            let mut theirs = Vec::new();
            for _ in 0..groups.len() {
                theirs.push(
                    channel.receive_exactly("a sketch", range.len() * S::SYMBOL_BYTES).await?,
                );
            }
            let work = (groups.len() * range.end) as f64 * S::DECODE_NANOS;
            let worthwhile = groups.len() > 1 && (scans || work > PARALLEL_NANOS);
            parallel::try_for_each(
                groups.iter_mut().zip(theirs),
                worthwhile,
                |(group, theirs)| {
                    let Group { span, decoder, surplus, difference } = group;
                    decoder
                        .extend(view, *span, range.clone(), &theirs, *surplus)
                        .map(|found| *difference = found)
                },
            )?;
        }
        Ok(())
    }

    /// How many groups to work on together. Scans go in parts, so that both sides and the link
    /// work at the same time.
    fn at_once(groups: usize, scans: bool) -> usize {
        if scans { groups.div_ceil(SCANNED_PARTS).max(SCANNED_PARTS) } else { groups.max(1) }
    }
}

impl<S: Extendable> Method for Extending<S> {
    fn cost(situation: &Situation) -> Cost {
        Size::of::<S>(situation).cost + situation.comparing()
    }

    async fn lead(channel: &mut Channel, view: &mut View, situation: &Situation) -> Attempt<Found> {
        let Size { groups, first, .. } = Size::of::<S>(situation);
        let mut spans = view.split(view.span, groups);
        let mut range = 0..first.min(MAX_SYMBOLS / spans.len().max(1));
        channel.send(&Layout { groups, first: range.end as u32 }).await?;
        if S::NEEDS_SIZE {
            for node in view.nodes(&spans)? {
                channel.send(&node.count).await?;
            }
        }
        loop {
            Self::send(channel, view, &spans, &range).await?;
            if !channel.receive::<bool>().await? {
                return Ok(Found::default());
            }
            range = next_symbols::<S>(&range)
                .ok_or_else(|| Error::protocol("a request for more than a sketch has"))?;
            let mut wanted = channel.receive_bits(spans.len()).await?.into_iter();
            spans.retain(|_| wanted.next() == Some(true));
        }
    }

    async fn follow(channel: &mut Channel, view: &mut View) -> Attempt<Found> {
        let Layout { groups, first } = channel.receive().await?;
        let spans = view.split(view.span, groups.min(MAX_GROUPS));
        let mut range = 0..first as usize;
        if groups > MAX_GROUPS
            || range.is_empty()
            || range.end > S::STORED.min(MAX_SYMBOLS / spans.len().max(1))
        {
            return Err(Error::protocol("a sketch that is empty, or larger than the limit").into());
        }
        let group = |&span| Group { span, decoder: S::default(), surplus: 0, difference: None };
        let mut groups: Vec<_> = spans.iter().map(group).collect();
        if S::NEEDS_SIZE {
            for (group, ours) in groups.iter_mut().zip(view.nodes(&spans)?) {
                group.surplus = ours.count.wrapping_sub(channel.receive().await?) as i64;
            }
        }
        let (view, mut suspects) = (&*view, Vec::new());
        loop {
            Self::receive(channel, view, &mut groups, &range).await?;
            let wanted: Vec<bool> = groups.iter().map(|group| group.difference.is_none()).collect();
            groups.retain(|Group { span, difference, .. }| {
                suspects
                    .extend(difference.iter().flat_map(|difference| positions(difference, *span)));
                difference.is_none()
            });
            let next = next_symbols::<S>(&range)
                .filter(|next| (1..=MAX_SYMBOLS).contains(&(groups.len() * next.end)));
            channel.send(&next.is_some()).await?;
            let Some(next) = next else { return Ok(Found::news(suspects.into_iter().collect())) };
            channel.send_bits(&wanted).await?;
            range = next;
        }
    }
}
