//! `ids`: the smaller side lists its ids, and the other answers with a bit for each.
//!
//! If only the lister's records can move, the other side looks at nothing but the listed
//! positions, and the proof covers just the records that matched.

use driftless_sketch::Id;
use serde::{Deserialize, Serialize};

use super::method::{Found, Method};
use crate::codec::{Reader, put_varint};
use crate::digest::Totals;
use crate::error::{Attempt, Error, Stop};
use crate::record::{Position, Span, Spans};
use crate::side::Side;
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

/// The most ids in a list, and the most positions that are not in it.
const MAX_IDS: usize = 1 << 20;

pub(super) struct Ids;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Roles {
    /// Where the initiator is the local side.
    lister: Side,
    one_sided: bool,
}

impl Roles {
    fn of(situation: &Situation) -> Self {
        let lister = if situation.entries.local <= situation.entries.peer {
            Side::Local
        } else {
            Side::Peer
        };
        Self { lister, one_sided: situation.sole_sender == Some(lister) }
    }

    async fn play(self, side: Side, channel: &mut Channel, view: &View) -> Attempt<Found> {
        if self.lister == side {
            list(channel, view).await
        } else {
            check(channel, view, self.one_sided).await
        }
    }
}

/// Sends the ids in ascending order, each as its distance from the last.
async fn list(channel: &mut Channel, view: &View) -> Attempt<Found> {
    let ids: Vec<Id> = view.fingerprints(view.span)?.into_iter().map(|leaf| leaf.id).collect();
    if ids.len() > MAX_IDS {
        return Err(Stop::Retry);
    }
    let (mut bytes, mut last) = (Vec::with_capacity(8 * ids.len()), 0);
    ids.iter()
        .for_each(|id| put_varint(&mut bytes, id.get() - std::mem::replace(&mut last, id.get())));
    channel.send_blob(&bytes).await?;
    let suspect = channel.receive_bits(ids.len()).await?;
    let suspects = ids.into_iter().zip(suspect).filter(|(_, suspect)| *suspect);
    Ok(Found::known(suspects.map(|(id, _)| Span::at(Position::of(id))).collect()))
}

fn unpack(bytes: &[u8], view: &View) -> Option<Vec<Id>> {
    let (mut reader, mut ids, mut last) = (Reader(bytes), Vec::new(), 0u64);
    while !reader.is_empty() {
        last = last.checked_add(reader.varint()?)?;
        ids.push(Id::new(last).filter(|&id| ids.len() < MAX_IDS && view.covers(Position::of(id)))?);
    }
    Some(ids)
}

async fn check(channel: &mut Channel, view: &View, one_sided: bool) -> Attempt<Found> {
    let bytes = channel.receive_blob("a list of ids", 9 * MAX_IDS).await?;
    let ids = unpack(&bytes, view).ok_or_else(|| Error::protocol("a malformed list of ids"))?;
    drop(bytes);
    let at = |&id: &Id| Span::at(Position::of(id));
    let wanted: Spans =
        if one_sided { ids.iter().map(at).collect() } else { [view.span].into_iter().collect() };

    let (mut held, mut matched, mut suspects) = (vec![false; ids.len()], Vec::new(), Vec::new());
    let mut passed = 0;
    view.scan(wanted.as_slice(), |entries| {
        for entry in &entries {
            let ours = view.tracked.hasher.of(entry);
            passed += ids[passed..]
                .iter()
                .take_while(|&&id| Position::of(id) < entry.place.position)
                .count();
            let mut here =
                ids[passed..].iter().take_while(|&&id| Position::of(id) == entry.place.position);
            match here.position(|&id| id == ours.id) {
                None => suspects.push(at(&ours.id)),
                Some(offset) => {
                    held[passed + offset] = true;
                    matched.extend(one_sided.then_some((ours, entry.stamp.state)));
                }
            }
        }
        if suspects.len().max(matched.len()) > MAX_IDS { Err(Stop::Retry) } else { Ok(()) }
    })?;
    suspects.extend(ids.iter().zip(held).filter(|(_, held)| !held).map(|(id, _)| at(id)));
    let suspects: Spans = suspects.into_iter().collect();
    channel
        .send_bits(&ids.iter().map(|&id| suspects.contains(Position::of(id))).collect::<Vec<_>>())
        .await?;

    let mut totals = Totals::default();
    for (fingerprint, state) in
        matched.into_iter().filter(|(ours, _)| !suspects.contains(ours.position()))
    {
        totals += Totals::of(fingerprint, state);
    }
    Ok(Found { matched: one_sided.then_some(totals), ..Found::known(suspects) })
}

impl Method for Ids {
    const HIDES_SUSPECTS: bool = true;

    fn skips_destination(situation: &Situation) -> bool {
        let is_smaller = |side: Side| situation.entries(side) <= situation.entries(side.other());
        situation.sole_sender.is_some_and(is_smaller)
    }

    fn cost(situation: &Situation) -> Cost {
        let Roles { lister, one_sided } = Roles::of(situation);
        let (listed, other) = (situation.entries(lister), situation.entries(lister.other()));
        let gap_bits = 63.0 - listed.max(1.0).log2();
        let listing = Cost {
            bytes: listed * (gap_bits / 7.0 + 0.5),
            round_trips: lister.pick(1.0, 2.0),
            nanos: listed * (situation.scan() + 40.0),
            load: listed / 4.0,
            ..Cost::default()
        };
        if !one_sided {
            return listing
                + Cost { nanos: other * situation.scan(), ..Cost::default() }
                + situation.comparing();
        }
        let lacking = situation.only(lister).min(listed);
        Cost { load: listed, ..listing }
            + Cost::of_offers(lister.pick(0.0, lacking))
            + situation.lookups(listed + lacking, other)
            + situation.lookups(lacking, listed)
    }

    async fn lead(channel: &mut Channel, view: &mut View, situation: &Situation) -> Attempt<Found> {
        let roles = Roles::of(situation);
        channel.send(&roles).await?;
        roles.play(Side::Local, channel, view).await
    }

    async fn follow(channel: &mut Channel, view: &mut View) -> Attempt<Found> {
        channel.receive::<Roles>().await?.play(Side::Peer, channel, view).await
    }
}
