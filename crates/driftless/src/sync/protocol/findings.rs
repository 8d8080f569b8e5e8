//! What the responder says after a strategy: the keys and stamps that it holds at the suspect
//! positions (its *offers*), and the sum of everything else, which is the proof.

use std::collections::BTreeSet;

use driftless_sketch::Leaf;

use super::messages::Sum;
use crate::codec::{Reader, put_varint};
use crate::digest::Node;
use crate::error::{Attempt, Error, Stop};
use crate::limits::MAX_KEY_BYTES;
use crate::record::{Entry, Hasher, Span, Spans, Stamp};
use crate::store::{MAX_ASIDE_WEIGHT, MAX_REFUSALS, View};
use crate::sync::strategy::Found;
use crate::sync::wire::Channel;

/// What a view holds outside the suspect positions.
struct Rest {
    /// The sum that must equal the peer's.
    sum: Node,
    /// The records that a one-sided strategy never compared.
    unlisted: u64,
}

impl Rest {
    fn of(view: &View, found: &Found) -> Attempt<Self> {
        Ok(match found.matched {
            None => Self { sum: view.node(view.span)?, unlisted: 0 },
            Some(matched) => Self {
                sum: matched.root,
                unlisted: view.totals()?.records().saturating_sub(matched.records()),
            },
        })
    }
}

/// Sets aside what a strategy found, and offers all that is not at an `offered` position.
/// If this side `is_blind` to some of the initiator's suspects, it names all of its refusals.
pub(in crate::sync) async fn send(
    channel: &mut Channel,
    view: &mut View,
    offered: &mut Spans,
    found: &Found,
    is_blind: bool,
) -> Attempt<()> {
    view.set_aside(&found.suspects)?;
    let rest = Rest::of(view, found)?;
    channel.take_turn().await?;
    let start = channel.begin_records();
    for entry in view.aside().iter().filter(|entry| !offered.contains(entry.place.position)) {
        channel.send_with(|out| put_offer(entry, out)).await?;
    }
    channel.count_records(start);
    channel.send_with(|out| put_varint(out, 0)).await?;
    *offered = view.aside_spans().clone();

    // An offer's key gives its position away.
    let is_news = |span: &Span| {
        span.width() > 1 || span.slice(view.aside(), |entry| entry.place.position).is_empty()
    };
    let news: Vec<Span> = found
        .suspects
        .as_slice()
        .iter()
        .copied()
        .filter(|span| found.is_news && is_news(span))
        .collect();
    channel.send_spans(&news).await?;

    let is_wanted = |at| if is_blind { view.covers(at) } else { view.is_aside(at) };
    let refused = view.tracked.hooks().refusals(is_wanted);
    let refused: Vec<_> = refused.into_iter().map(|leaf| leaf.get().to_le_bytes()).collect();
    channel.send_list(&refused).await?;
    channel.send(&(Sum::from(rest.sum), rest.unlisted)).await
}

/// The key's length plus one, the key, and the stamp. A zero ends the offers.
fn put_offer(entry: &Entry, out: &mut Vec<u8>) {
    put_varint(out, entry.place.key.len() as u64 + 1);
    out.extend_from_slice(&entry.place.key);
    Stamp::encode(Some(&entry.stamp), out);
}

fn read_offer(reader: &mut Reader<'_>, hasher: &Hasher) -> Option<Option<Entry>> {
    let Some(length) = reader.varint()?.checked_sub(1) else { return Some(None) };
    let key =
        reader.bytes(usize::try_from(length).ok().filter(|&length| length <= MAX_KEY_BYTES)?)?;
    Some(Some(Entry { place: hasher.place(key), stamp: Stamp::decode(reader)?? }))
}

/// All that the initiator has heard in one pass.
#[derive(Default)]
pub(in crate::sync) struct Findings {
    /// The same entries as in the responder's own list, so that an index can name one.
    pub offers: Vec<Entry>,
    /// The leaves of records that the responder's validator has refused.
    pub refused: BTreeSet<Leaf>,
    /// The records, here and there, that a one-sided strategy never compared.
    pub unlisted: (u64, u64),
    weight: usize,
}

impl Findings {
    /// Sets aside what either side suspects, and gives whether the rest is proved equal.
    pub(in crate::sync) async fn receive(
        &mut self,
        channel: &mut Channel,
        view: &mut View,
        found: &Found,
    ) -> Attempt<bool> {
        let (known, hasher) = (self.offers.len(), view.tracked.hasher);
        channel.await_reply().await?;
        let start = channel.begin_records();
        while let Some(offer) = channel.receive_with(|reader| read_offer(reader, &hasher)).await? {
            if !view.covers(offer.place.position) || !offer.stamp.suits(view.tracked.mode()) {
                return Err(Error::protocol("a record that cannot belong here").into());
            }
            self.weight += offer.place.weight();
            if self.weight > MAX_ASIDE_WEIGHT {
                return Err(Stop::Retry);
            }
            self.offers.push(offer);
        }
        if self.offers.len() > known {
            channel.count_records(start);
        }
        let news = channel.receive_spans(view.span).await?;
        let refused = channel.receive_list("refusals", MAX_REFUSALS).await?;
        self.refused =
            refused.into_iter().map(|leaf| Leaf::new(u128::from_le_bytes(leaf))).collect();
        let (theirs, unlisted): (Sum, u64) = channel.receive().await?;

        let offered = self.offers[known..].iter().map(|offer| Span::at(offer.place.position));
        view.set_aside(
            &offered.chain(news).chain(found.suspects.as_slice().iter().copied()).collect(),
        )?;
        self.offers.sort_by(|a, b| a.place.cmp(&b.place));
        if !self.offers.is_sorted_by(|a, b| a.place < b.place) {
            return Err(Error::protocol("the same key twice").into());
        }
        let ours = Rest::of(view, found)?;
        self.unlisted = (ours.unlisted, unlisted);
        Ok(ours.sum == theirs.into())
    }
}
