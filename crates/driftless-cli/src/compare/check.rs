//! `diff` among several peers, or of peers that are taking writes.
//!
//! Both rest on the hash of each differing value. Two peers agree on a key if they have the same
//! hash, or both agree with A. A difference has *settled* if every peer's hash is still the same
//! after a wait, which a difference that replication is about to mend does not outlast.

use std::collections::{BTreeMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use driftless::{Notice, NoticeKind, Side};

use super::comparison::Comparison;
use super::peer::Peer;
use crate::events;
use crate::exit::Exit;
use crate::finding::Finding;
use crate::output::Style;
use crate::progress::Progress;
use crate::report::agreement::{Agreement, Groups};
use crate::report::outcome::{Counts, Outcome};
use crate::shutdown;

/// The memory for the differences that must be held at once.
const MAX_HELD_BYTES: usize = 256 << 20;
/// About what a map takes for each, besides its key and hashes.
const BYTES_PER_DIFFERENCE: usize = 128;
const MAX_REMEMBERED: usize = 8_000_000;
const NAP: Duration = Duration::from_millis(50);

/// A key that differs, with the hash of each peer's value for it, if it has one.
#[derive(Hash)]
struct Difference {
    collection: String,
    key: Vec<u8>,
    hashes: Vec<Option<u64>>,
}

impl Difference {
    /// `None` for a notice of something else. It fails if the notice lacks its hashes.
    fn of(notice: &Notice<'_>, a_is: Side) -> Option<Result<Self>> {
        use NoticeKind::{Changed, OnlyLocal, OnlyPeer};
        let mut hashes = vec![notice.value_hash(Side::Local), notice.value_hash(Side::Peer)];
        if a_is == Side::Peer {
            hashes.reverse();
        }
        let (collection, key) = (notice.collection().into(), notice.key().into());
        matches!(notice.kind(), OnlyLocal | OnlyPeer | Changed).then(|| match hashes[..] {
            [None, None] => bail!("A runs a release that cannot say how keys differ: upgrade it, or name a directory first"),
            _ => Ok(Self { collection, key, hashes }),
        })
    }

    fn state(&self) -> &'static str {
        match self.hashes[..] {
            [Some(_), None] => "only_a",
            [None, _] => "only_b",
            _ => "changed",
        }
    }
}

/// What a check found, for its exit code and the metrics.
pub(super) struct Verdict {
    pub(super) exit: Exit,
    pub(super) differences: u64,
}

pub(super) struct Check<'a> {
    pub(super) comparison: &'a Comparison,
    pub(super) settle: Option<Duration>,
    pub(super) style: Style,
}

impl Check<'_> {
    pub(super) fn run(&self, out: &mut dyn Write) -> Result<Verdict> {
        let (started, peers, lists) =
            (Instant::now(), self.comparison.peers(), self.comparison.pair.list);
        let mut agreement = Agreement::among(peers.iter().map(Peer::to_string));
        let mut parts = BTreeMap::<String, Counts>::new();
        let (mut outcomes, passing) = self.settled(&mut |difference| {
            let Difference { collection, key, hashes } = &difference;
            let groups = Groups::new(collection, key, hashes);
            agreement.count(&groups);
            parts
                .entry(collection.clone())
                .or_default()
                .count(hashes[0].is_some(), hashes[1].is_some());
            match (lists, peers.len()) {
                (false, _) => {}
                (true, 2) => {
                    self.style.print(out, &Finding::new(collection, key, difference.state()))?
                }
                (true, _) => self.style.print(out, &groups)?,
            }
            Ok(())
        })?;
        let differences = agreement.differences();
        let passing = self.settle.map(|_| passing);
        let exit = match outcomes.pop() {
            Some(outcome) if outcomes.is_empty() => {
                let outcome = outcome.settled(parts, passing, started.elapsed());
                self.style.print(out, &outcome).map(|()| outcome.exit())?
            }
            last => {
                let skipped = outcomes.iter().chain(&last).map(Outcome::skipped_collections).sum();
                let agreement = agreement.conclude(skipped, passing, started.elapsed());
                self.style.print(out, &agreement).map(|()| agreement.exit())?
            }
        };
        Ok(Verdict { exit, differences })
    }

    /// Visits the differences that count. Gives the last comparisons, and how many others passed.
    fn settled(
        &self,
        visit: &mut dyn FnMut(Difference) -> Result<()>,
    ) -> Result<(Vec<Outcome>, u64)> {
        let Some(wait) = self.settle else { return Ok((self.look(visit)?, 0)) };
        let hasher = RandomState::new();
        let mut first = HashSet::new();
        let mut outcomes = self.look(&mut |difference| {
            first.insert(hasher.hash_one(difference));
            ensure!(
                first.len() <= MAX_REMEMBERED,
                "over {MAX_REMEMBERED} keys differ, which is too many to settle: compare without --settle"
            );
            Ok(())
        })?;
        let (seen, mut second, mut settled) = (first.len() as u64, HashSet::new(), 0);
        if !first.is_empty() {
            rest(wait)?;
            outcomes = self.look(&mut |difference| {
                second.extend(first.take(&hasher.hash_one(difference)));
                Ok(())
            })?;
        }
        // A key that is written again and again may be caught twice in the same way by chance.
        if !second.is_empty() {
            outcomes =
                self.look(&mut |difference| match second.remove(&hasher.hash_one(&difference)) {
                    true => visit(difference).map(|()| settled += 1),
                    false => Ok(()),
                })?;
        }
        Ok((outcomes, seen - settled))
    }

    /// Compares A with each of the others, once.
    fn look(&self, visit: &mut dyn FnMut(Difference) -> Result<()>) -> Result<Vec<Outcome>> {
        let _spinner = Progress::Shown
            .unless(self.comparison.pair.list && self.style.terminal)
            .spinner("comparing");
        let count = self.comparison.peers().len();
        if count == 2 {
            return Ok(vec![self.comparison.in_one_way(|way| self.look_at(1, way, &mut *visit))?]);
        }
        let (outcomes, all) = self.comparison.in_one_way(|way| {
            let (mut all, mut bytes) = (BTreeMap::new(), 0);
            let outcomes = (1..count).map(|peer| {
                self.look_at(peer, way, &mut |Difference { collection, key, hashes }| {
                    let size = collection.len() + key.len() + count * size_of::<Option<u64>>();
                    // Whoever is not heard of agrees with A.
                    let known = all.entry((collection, key)).or_insert_with(|| {
                        bytes += BYTES_PER_DIFFERENCE + size;
                        vec![hashes[0]; count]
                    });
                    known[peer] = hashes[1];
                    ensure!(
                        bytes <= MAX_HELD_BYTES,
                        "too many keys differ to group them: compare the peers two at a time"
                    );
                    Ok(())
                })
            });
            Ok((outcomes.collect::<Result<Vec<_>>>()?, all))
        })?;
        all.into_iter().try_for_each(|((collection, key), hashes)| {
            visit(Difference { collection, key, hashes })
        })?;
        Ok(outcomes)
    }

    fn look_at(
        &self,
        peer: usize,
        way: super::comparison::Way,
        visit: &mut dyn FnMut(Difference) -> Result<()>,
    ) -> Result<Outcome> {
        let mut visited = Ok(());
        let outcome = events::watch(
            |tell| {
                self.comparison.with(peer, way, move |notice, a_is| {
                    Difference::of(notice, a_is).into_iter().for_each(|one| drop(tell.send(one)));
                })
            },
            |difference: Result<Difference>| {
                if visited.is_ok() {
                    visited = difference.and_then(&mut *visit);
                }
                Ok(())
            },
        )??;
        visited.map(|()| outcome)
    }
}

fn rest(time: Duration) -> Result<()> {
    let (began, _spinner) = (Instant::now(), Progress::Shown.spinner("letting differences settle"));
    while began.elapsed() < time {
        ensure!(!shutdown::stop().is_stopped(), driftless_net::Error::Stopped);
        thread::sleep(NAP.min(time.saturating_sub(began.elapsed())));
    }
    Ok(())
}
