//! The keys that a comparison names as it goes.

use std::io::Write;
use std::sync::mpsc::SyncSender;

use anyhow::Result;
use driftless::{Notice, NoticeKind, Side};

use super::outcome::Purpose;
use crate::events;
use crate::finding::Finding;
use crate::output::Style;
use crate::progress::Progress;

/// How many unsettled keys a sync names without `--list`.
const TROUBLES_SHOWN: u64 = 20;

/// A notice of the library, in terms of A and B.
pub(crate) struct Sighting {
    finding: Finding,
    /// Whether a sync leaves this for the user to settle.
    trouble: bool,
}

impl Sighting {
    /// `a_is` tells which of the library's two sides is A.
    pub(crate) fn new(notice: &Notice, a_is: Side) -> Self {
        let (state, trouble) = match (notice.kind(), a_is) {
            (NoticeKind::OnlyLocal, Side::Local) | (NoticeKind::OnlyPeer, Side::Peer) => {
                ("only_a", false)
            }
            (NoticeKind::OnlyLocal | NoticeKind::OnlyPeer, _) => ("only_b", false),
            (NoticeKind::Changed, _) => ("changed", false),
            (NoticeKind::Conflict, _) => ("conflict", true),
            (NoticeKind::Stale, _) => ("stale", true),
            (NoticeKind::TooLarge, _) => ("too_large", true),
            (NoticeKind::Damaged, _) => ("damaged", true),
            (NoticeKind::DroppedCollection, _) => ("dropped_collection", true),
            (NoticeKind::WithheldCollection, _) => ("withheld_collection", true),
            _ => ("refused", true),
        };
        Self { finding: Finding::new(notice.collection(), notice.key(), state), trouble }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Listing {
    /// Whether `--list` was given.
    pub(crate) all: bool,
    pub(crate) purpose: Purpose,
    pub(crate) style: Style,
}

impl Listing {
    /// Runs a comparison, printing what it sends and showing its progress.
    pub(crate) fn watch<T: Send>(
        self,
        out: &mut dyn Write,
        work: impl FnOnce(SyncSender<Sighting>) -> Result<T> + Send,
    ) -> Result<T> {
        self.watch_with(Progress::Shown, out, work)
    }

    pub(crate) fn watch_with<T: Send>(
        self,
        progress: Progress,
        out: &mut dyn Write,
        work: impl FnOnce(SyncSender<Sighting>) -> Result<T> + Send,
    ) -> Result<T> {
        let bar =
            progress.unless(self.all && self.style.terminal).counter("comparing", "differences");
        let (mut troubles, mut first_troubles) = (0, Vec::new());
        let outcome = events::watch(work, |Sighting { finding, trouble }| {
            bar.inc(u64::from(!trouble));
            // To a diff, a key in conflict is one more changed key, which it has named already.
            if trouble && self.purpose == Purpose::Diff {
                return Ok(());
            }
            if self.all {
                return self.style.print(out, &finding);
            }
            troubles += u64::from(trouble);
            if trouble && troubles <= TROUBLES_SHOWN && !self.style.json {
                first_troubles.push(finding);
            }
            Ok(())
        })?;
        drop(bar);
        first_troubles.iter().try_for_each(|finding| writeln!(out, "{finding}"))?;
        if troubles > TROUBLES_SHOWN && !self.style.json {
            writeln!(out, "and {} more, which --list names", troubles - TROUBLES_SHOWN)?;
        }
        outcome
    }
}
