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
use crate::codec::{self, Reader};
use crate::error::{Attempt, Error};
use crate::parallel;
use crate::record::Span;
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

/// With less to do than this, starting a thread costs more than it saves.
const PARALLEL_NANOS: f64 = 300e3;
const SCANNED_PARTS: usize = 16;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Layout {
    /// About how many groups to cut the pass into.
    pub groups: u32,
    /// The symbols that each is sent at first.
    pub first: u32,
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

    /// Appends all that the initiator says before the first answer, but for the layout.
    pub(super) fn put_first(view: &View, layout: Layout, out: &mut Vec<u8>) -> Attempt<()> {
        let spans = view.split(view.span, layout.groups);
        if S::NEEDS_SIZE {
            view.nodes(&spans)?.iter().for_each(|node| codec::encode_into(&node.count, out));
        }
        for span in spans {
            out.extend(S::symbols(view, span, 0..layout.first as usize)?);
        }
        Ok(())
    }

    /// The initiator's part, once the first symbols have been sent.
    pub(super) async fn lead_on(
        channel: &mut Channel,
        view: &View,
        layout: Layout,
    ) -> Attempt<Found> {
        let (mut spans, mut range) =
            (view.split(view.span, layout.groups), 0..layout.first as usize);
        while channel.receive::<bool>().await? {
            range = next_symbols::<S>(&range)
                .ok_or_else(|| Error::protocol("a request for more than a sketch has"))?;
            let mut wanted = channel.receive_bits(spans.len()).await?.into_iter();
            spans.retain(|_| wanted.next() == Some(true));
            Self::send(channel, view, &spans, &range).await?;
        }
        Ok(Found::default())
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
        let spans = view.split(view.span, groups);
        let first = first.min(MAX_SYMBOLS / spans.len().max(1));
        let layout = Layout { groups, first: first as u32 };
        channel.send(&layout).await?;
        if S::NEEDS_SIZE {
            for node in view.nodes(&spans)? {
                channel.send(&node.count).await?;
            }
        }
        Self::send(channel, view, &spans, &(0..first)).await?;
        Self::lead_on(channel, view, layout).await
    }

    async fn follow(channel: &mut Channel, view: &mut View) -> Attempt<Found> {
        let mut decoding = Decoding::<S>::new(view, channel.receive().await?)?;
        if S::NEEDS_SIZE {
            for group in &mut decoding.groups {
                group.surplus = group.surplus.wrapping_sub_unsigned(channel.receive().await?);
            }
        }
        decoding.receive(channel, view).await?;
        decoding.finish(channel, view).await
    }
}

/// The responder's part.
pub(super) struct Decoding<S> {
    groups: Vec<Group<S>>,
    /// The symbols that are due, or that came last.
    range: Range<usize>,
}

impl<S: Extendable> Decoding<S> {
    /// If sizes are needed, each group's surplus begins as its own size.
    fn new(view: &View, Layout { groups, first }: Layout) -> Attempt<Self> {
        let (spans, range) = (view.split(view.span, groups.min(MAX_GROUPS)), 0..first as usize);
        if groups > MAX_GROUPS
            || range.is_empty()
            || range.end > S::STORED.min(MAX_SYMBOLS / spans.len().max(1))
        {
            return Err(Error::protocol("a sketch that is empty, or larger than the limit").into());
        }
        let group = |&span| Group { span, decoder: S::default(), surplus: 0, difference: None };
        let mut groups: Vec<_> = spans.iter().map(group).collect();
        if S::NEEDS_SIZE {
            let sizes = groups.iter_mut().zip(view.nodes(&spans)?);
            sizes.for_each(|(group, ours)| group.surplus = ours.count as i64);
        }
        Ok(Self { groups, range })
    }

    /// Reads what [`Extending::put_first`] wrote. It gives nothing if most groups fall short, since
    /// nobody knows by how far.
    pub(super) fn of_first(
        view: &View,
        layout: Layout,
        mut reader: Reader<'_>,
    ) -> Attempt<Option<Self>> {
        let malformed = || Error::protocol("a first sketch of the wrong size");
        let Self { mut groups, range } = Self::new(view, layout)?;
        for group in groups.iter_mut().filter(|_| S::NEEDS_SIZE) {
            group.surplus =
                group.surplus.wrapping_sub_unsigned(reader.value().ok_or_else(malformed)?);
        }
        let each = range.len() * S::SYMBOL_BYTES;
        if reader.0.len() != groups.len() * each {
            return Err(malformed().into());
        }
        Self::decode(view, &mut groups, reader.0.chunks(each), &range)?;
        let decoded = groups.iter().filter(|group| group.difference.is_some()).count();
        Ok((2 * decoded >= groups.len()).then_some(Self { groups, range }))
    }

    /// Asks for more symbols until every group is decoded, or no more can be had.
    pub(super) async fn finish(mut self, channel: &mut Channel, view: &View) -> Attempt<Found> {
        let mut suspects = Vec::new();
        loop {
            let Self { groups, range } = &mut self;
            let wanted: Vec<bool> = groups.iter().map(|group| group.difference.is_none()).collect();
            groups.retain(|Group { span, difference, .. }| {
                suspects
                    .extend(difference.iter().flat_map(|difference| positions(difference, *span)));
                difference.is_none()
            });
            let next = next_symbols::<S>(range)
                .filter(|next| (1..=MAX_SYMBOLS).contains(&(groups.len() * next.end)));
            channel.send(&next.is_some()).await?;
            let Some(next) = next else { return Ok(Found::news(suspects.into_iter().collect())) };
            channel.send_bits(&wanted).await?;
            *range = next;
            self.receive(channel, view).await?;
        }
    }

    /// Receives the symbols that are due for each group, and decodes what it can.
    async fn receive(&mut self, channel: &mut Channel, view: &View) -> Attempt<()> {
        let Self { groups, range } = self;
        let scans = Extending::<S>::scans(groups.iter().map(|group| group.span), range);
        let at_once = Extending::<S>::at_once(groups.len(), scans);
        for groups in groups.chunks_mut(at_once) {
            let mut theirs = Vec::new();
            for _ in 0..groups.len() {
                theirs.push(
                    channel.receive_exactly("a sketch", range.len() * S::SYMBOL_BYTES).await?,
                );
            }
            Self::decode(view, groups, theirs.iter().map(Vec::as_slice), range)?;
        }
        Ok(())
    }

    fn decode<'a>(
        view: &View,
        groups: &mut [Group<S>],
        theirs: impl Iterator<Item = &'a [u8]> + Send,
        range: &Range<usize>,
    ) -> Attempt<()> {
        let scans = Extending::<S>::scans(groups.iter().map(|group| group.span), range);
        let work = (groups.len() * range.end) as f64 * S::DECODE_NANOS;
        let worthwhile = groups.len() > 1 && (scans || work > PARALLEL_NANOS);
        parallel::try_for_each(groups.iter_mut().zip(theirs), worthwhile, |(group, theirs)| {
            let Group { span, decoder, surplus, difference } = group;
            let found = decoder.extend(view, *span, range.clone(), theirs, *surplus);
            found.map(|found| *difference = found)
        })
    }
}
