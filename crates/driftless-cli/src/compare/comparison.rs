//! The peers of a `diff`, and one comparison of A with another of them: by their digests, or by
//! scanning both.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use driftless::{KeyScope, Mode, Notice, Settings, Side, SyncOptions};

use super::pair::Pair;
use super::peer::{Peer, Plain};
use crate::directory::{self, NotTracked, with_backend};
use crate::report::outcome::{Counts, Outcome, Purpose};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    Digests,
    Scan,
}

#[derive(Clone, Debug)]
pub(super) struct Comparison {
    pub(super) pair: Pair,
    /// Those after A and B.
    pub(super) others: Vec<Peer>,
    pub(super) keys: KeyScope,
}

impl Comparison {
    pub(super) fn peers(&self) -> Vec<Peer> {
        [&self.pair.a, &self.pair.b].into_iter().chain(&self.others).cloned().collect()
    }

    /// Refuses what no comparison could do, before anything is opened or started.
    pub(super) fn check(&self) -> Result<()> {
        let peers = self.peers();
        for (at, b) in peers.iter().enumerate() {
            peers[..at].iter().try_for_each(|a| self.pair.between(a, b).check())?;
        }
        let is_plain = |dir: &Path| directory::is_plain(dir).is_ok_and(|is_plain| is_plain);
        ensure!(
            self.keys.is_all()
                || self.can_scan()
                || peers.iter().filter_map(Peer::path).any(is_plain),
            "--prefix and --exclude-prefix need two directories, which are then scanned, or a plain database: a follower, a summary or a server has its collection's own scope"
        );
        Ok(())
    }

    /// A scan needs every side's rows at hand.
    fn can_scan(&self) -> bool {
        self.peers().iter().all(|peer| peer.path().is_some_and(|dir| !directory::is_follower(dir)))
    }

    /// What becomes of a plain database when digests are compared.
    pub(super) fn plain(&self) -> Plain {
        match self.can_scan() {
            true => Plain::Refused,
            false => Plain::Followed {
                collections: self.pair.collections.names.clone(),
                settings: Settings::new(Mode::Content).keys(self.keys.clone()),
            },
        }
    }

    /// Runs `compare` with digests, or else with scans. Its hashes are then all of one kind.
    pub(super) fn in_one_way<T>(&self, mut compare: impl FnMut(Way) -> Result<T>) -> Result<T> {
        if self.can_scan() && !self.keys.is_all() {
            return compare(Way::Scan);
        }
        match compare(Way::Digests) {
            Err(error) if error.is::<NotTracked>() && self.can_scan() => compare(Way::Scan),
            outcome => outcome,
        }
    }

    /// Compares A with the peer of this number. `hear` is also told which side of a notice is A.
    pub(super) fn with(
        &self,
        peer: usize,
        way: Way,
        hear: impl Fn(&Notice<'_>, Side) + Send + Sync + 'static,
    ) -> Result<Outcome> {
        let pair = self.pair.between(&self.pair.a, &self.peers()[peer]);
        let (Some(a), Some(b), Way::Scan) = (pair.a.path(), pair.b.path(), way) else {
            let options = SyncOptions::default().dry_run(true);
            let (report, a_is) = pair.run(options, Purpose::Diff, &self.plain(), hear)?;
            return Ok(Outcome::of_sync(&report, a_is, Purpose::Diff));
        };
        // Without digests on both sides, every record must be read.
        pair.check_unplanned("a database that driftless does not track")?;
        let (started, scope) = (Instant::now(), pair.collections.scope());
        let report = directory::read_both(a, b, |a, b| {
            Ok(with_backend!(a, |a| with_backend!(b, |b| {
                driftless::diff_plain_keys(a, b, &scope, &self.keys, |notice| {
                    hear(notice, Side::Local)
                })
            }))?)
        })?;
        let counts =
            Counts::new(Side::Local, report.only_local(), report.only_peer(), report.changed());
        Ok(Outcome::of_diff("scan".into(), counts, report.in_sync(), started.elapsed()))
    }
}
