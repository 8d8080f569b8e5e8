//! Asking the peer which keys it has: those of a list, or those of a local collection.

use std::io::{Read, Write};
use std::ops::ControlFlow;

use super::RemoteCollection;
use super::lookup::each_live;
use super::messages::{Command, Hashes, KeyList, MAX_KEYS, Proof};
use crate::api::Collection;
use crate::error::{Attempt, Error, Result};
use crate::limits;
use crate::record::{Partitions, Position, Span, Spans};
use crate::sync::Channel;

/// Asking about so few keys costs less than the round trip that a listing would add.
const MAX_KEYS_UNLISTED: u64 = 256;

/// Where the peer may have keys, within one span of positions.
struct Listing {
    span: Span,
    occupied: Spans,
}

impl<S: Read + Write> RemoteCollection<S> {
    /// Whether the peer has a value for each of `keys`.
    ///
    /// No value is read, and the traffic is a few bytes for each key of whichever side has
    /// fewer. The answer is exact, and each key that it affirms is on the peer's disk. A record
    /// that the peer has found damaged counts as absent, so that a backup sends it again.
    ///
    /// # Errors
    ///
    /// [`TooLarge`](crate::Error::TooLarge) for a key past the limit. Also if [the link or the peer
    /// fails](crate::Error#failures-of-a-link).
    pub fn contains(&mut self, keys: &[impl AsRef<[u8]>]) -> Result<Vec<bool>> {
        let hasher = self.settings.hasher();
        let key = |at: usize| keys[at].as_ref();
        keys.iter().try_for_each(|key| limits::check_key(key.as_ref()))?;
        let mut order: Vec<(Position, usize)> =
            (0..keys.len()).map(|at| (hasher.position(key(at)), at)).collect();
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| key(a.1).cmp(key(b.1))));

        let mut found = vec![false; keys.len()];
        self.each_listing(keys.len() as u64, |remote, Listing { span, occupied }| {
            let candidates: Vec<usize> = (span.slice(&order, |&(position, _)| position).iter())
                .filter_map(|&(position, at)| occupied.contains(position).then_some(at))
                .collect();
            for run in candidates.chunks(MAX_KEYS) {
                let answers = remote.ask(&run.iter().map(|&at| key(at)).collect::<Vec<_>>())?;
                run.iter().zip(answers).for_each(|(&at, answer)| found[at] = answer);
            }
            Ok(())
        })?;
        Ok(found)
    }

    /// Those of `keys` that the peer lacks, in their order, as [`contains`](Self::contains)
    /// finds them.
    ///
    /// # Errors
    ///
    /// As [`contains`](Self::contains).
    pub fn missing<'k, K: AsRef<[u8]>>(&mut self, keys: &'k [K]) -> Result<Vec<&'k K>> {
        let found = self.contains(keys)?;
        Ok(keys.iter().zip(found).filter_map(|(key, found)| (!found).then_some(key)).collect())
    }

    /// Visits the keys for which both `local` and the peer have a value, in no useful order, and
    /// counts them. The traffic and the rows read on both sides follow the smaller side, and
    /// memory is bounded. `local` must have the settings with which this was opened.
    ///
    /// # Errors
    ///
    /// [`SettingsMismatch`](crate::Error::SettingsMismatch) if `local` has other settings.
    /// [`Adopting`](crate::Error::Adopting) or [`NeedsVerify`](crate::Error::NeedsVerify) if the
    /// digests cannot be trusted yet, and [`Busy`](crate::Error::Busy) if writes keep outrunning
    /// the read. Also if [the link or the peer fails](crate::Error#failures-of-a-link), or the
    /// engine of `local`.
    pub fn each_shared(&mut self, local: &Collection, visit: impl FnMut(&[u8])) -> Result<u64> {
        self.each_key(local, true, visit)
    }

    /// Visits the keys of `local` that the peer lacks, as [`each_shared`](Self::each_shared)
    /// visits the others. It reads all of `local`'s index, and still no value.
    ///
    /// # Errors
    ///
    /// As [`each_shared`](Self::each_shared).
    pub fn each_missing(&mut self, local: &Collection, visit: impl FnMut(&[u8])) -> Result<u64> {
        self.each_key(local, false, visit)
    }

    fn each_key(
        &mut self,
        local: &Collection,
        shared: bool,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<u64> {
        let (store, tracked) = (local.store(), &local.tracked);
        Error::unless_same_cluster(store.cluster.name()?.as_deref(), self.cluster.as_deref())?;
        tracked.settings.shape().require(self.settings.shape(), local.name(), "on the peer")?;
        tracked.require_trusted()?;
        store.journal.catch_up()?;
        let mut count = 0;
        let mut tell = |key: &[u8], is_shared: bool| {
            if is_shared == shared {
                count += 1;
                visit(key);
            }
        };
        let records = tracked.totals(Partitions::ALL).records();
        self.each_listing(records, |remote, Listing { span, occupied }| {
            let (mut batch, mut size) = (Vec::new(), KeyList::default());
            let spans = if shared { occupied.as_slice() } else { &[span] };
            each_live(store, tracked, spans, |place| {
                if occupied.contains(place.position) {
                    size.count(&place.key);
                    batch.push(place.key.clone());
                } else {
                    tell(&place.key, false);
                }
                if size.is_full() {
                    size = KeyList::default();
                    remote.settle(&std::mem::take(&mut batch), &mut tell)?;
                }
                Ok(ControlFlow::Continue(()))
            })?;
            remote.settle(&batch, &mut tell)
        })?;
        Ok(count)
    }

    fn settle(
        &mut self,
        keys: &[impl AsRef<[u8]>],
        mut tell: impl FnMut(&[u8], bool),
    ) -> Result<()> {
        let keys: Vec<&[u8]> = keys.iter().map(AsRef::as_ref).collect();
        keys.iter().zip(self.ask(&keys)?).for_each(|(key, answer)| tell(key, answer));
        Ok(())
    }

    /// Goes through all positions in order. A peer with far fewer keys than `ours` says where it
    /// has any; otherwise it may have them anywhere.
    fn each_listing(
        &mut self,
        ours: u64,
        mut visit: impl FnMut(&mut Self, Listing) -> Result<()>,
    ) -> Result<()> {
        // A key that both have costs twice after a listing.
        if ours <= self.records().saturating_mul(2).max(MAX_KEYS_UNLISTED) {
            return visit(
                self,
                Listing { span: Span::ALL, occupied: [Span::ALL].into_iter().collect() },
            );
        }
        let mut start = 0;
        while let Ok(from) = u32::try_from(start) {
            let rest = Span { start, ..Span::ALL };
            let positions = self.talk(async |channel| {
                channel.send(&Command::List { from }).await?;
                let positions = channel.receive_spans(rest).await?;
                if positions.len() > MAX_KEYS {
                    return Err(Error::protocol("too many positions at once").into());
                }
                Ok(positions)
            })?;
            let end = positions.get(MAX_KEYS - 1).map_or(rest.end, |last| last.end);
            visit(
                self,
                Listing { span: Span { start, end }, occupied: positions.into_iter().collect() },
            )?;
            start = end;
        }
        Ok(())
    }

    /// Whether the peer has each of at most [`MAX_KEYS`] keys, which are in the index's order.
    fn ask(&mut self, keys: &[&[u8]]) -> Result<Vec<bool>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let hashes = Hashes::of(self.settings.hasher(), keys, self.records());
        self.talk(async |channel| {
            channel.send(&Command::Hashes { bits: hashes.bits }).await?;
            hashes.send(channel).await?;
            let known = channel.receive_bits(hashes.len()).await?;
            let is_known = |key: &&[u8]| hashes.find(key).is_some_and(|at| known[at]);
            let mut answers: Vec<bool> = keys.iter().map(is_known).collect();

            let mut hinted: Vec<usize> = (0..keys.len()).filter(|&at| answers[at]).collect();
            let mut proof = Proof::new();
            hinted.chunk_by(|&a, &b| keys[a] == keys[b]).for_each(|same| proof.add(keys[same[0]]));
            if channel.receive::<[u8; 16]>().await? != proof.finish() {
                while !hinted.is_empty() {
                    let exact = ask_exactly(channel, hinted.iter().map(|&at| keys[at])).await?;
                    hinted.drain(..exact.len()).zip(exact).for_each(|(at, is)| answers[at] = is);
                }
            }
            Ok(answers)
        })
    }
}

/// Asks about as many of `keys` as one command takes, by sending them whole.
async fn ask_exactly(
    channel: &mut Channel,
    keys: impl Iterator<Item = &[u8]>,
) -> Attempt<Vec<bool>> {
    channel.send(&Command::Keys).await?;
    let (mut list, mut count) = (KeyList::default(), 0);
    for key in keys {
        list.send(channel, key).await?;
        count += 1;
        if list.is_full() {
            break;
        }
    }
    list.end(channel).await?;
    channel.receive_bits(count).await
}
