//! From the ids that an exact summary decoded to keys, once they agree with the index and the root.

use driftless_sketch::{Difference, Id};

use super::SummaryReport;
use super::report::notice;
use crate::api::Collection;
use crate::digest::Node;
use crate::error::{Attempt, Error, Stop};
use crate::record::{Entry, Fingerprint, Position, Span, Spans};
use crate::store::View;
use crate::sync::{Notice, NoticeKind};

pub(super) struct Naming<'a> {
    view: &'a View,
    difference: Difference,
}

impl<'a> Naming<'a> {
    /// Fails unless we hold our half of `difference`. Where that is all of it, the root proves it.
    pub(super) fn checked(view: &'a View, difference: Difference, theirs: Node) -> Attempt<Self> {
        let naming = Self { view, difference };
        let mut rest = view.node(Span::ALL)?;
        naming.each_of_ours(|_, fingerprint| rest -= fingerprint.into())?;
        let lacked = naming.difference.theirs.len() as u64;
        if rest.count.wrapping_add(lacked) != theirs.count || (lacked == 0 && rest != theirs) {
            let fault = "does not account for the difference between the roots";
            return Err(Error::BadSummary { fault }.into());
        }
        Ok(naming)
    }

    pub(super) fn tell(
        &self,
        collection: &Collection,
        on_notice: &mut dyn FnMut(&Notice<'_>),
    ) -> Attempt<SummaryReport> {
        let mut values: Vec<Id> = self.difference.theirs.clone();
        values.retain(|&id| !Fingerprint::is_tombstone(id));
        let (mut only_local, mut changed, mut paired) = (0, 0, 0);
        let told = self.each_of_ours(|entry, _| {
            // Two ids at one position are all but certainly one key.
            paired +=
                values[paired..].partition_point(|&id| Position::of(id) < entry.place.position);
            let peer_has =
                values.get(paired).is_some_and(|&id| Position::of(id) == entry.place.position);
            paired += usize::from(peer_has);
            let kind = match (!entry.stamp.is_tombstone(), peer_has) {
                (true, true) => NoticeKind::Changed,
                (true, false) => NoticeKind::OnlyLocal,
                (false, true) => NoticeKind::OnlyPeer,
                (false, false) => return,
            };
            changed += u64::from(kind == NoticeKind::Changed);
            only_local += u64::from(kind == NoticeKind::OnlyLocal);
            on_notice(&notice(collection, &entry.place.key, kind));
        });
        // Starting again would name keys twice.
        told.map_err(|stop| match stop {
            Stop::Retry => Error::Busy { collection: collection.name().to_owned() }.into(),
            failed => failed,
        })?;
        let only_peer = values.len() as u64 - changed;
        let in_sync = only_local == 0 && values.is_empty();
        Ok(SummaryReport { is_exact: true, in_sync, only_local, only_peer, changed })
    }

    fn each_of_ours(&self, mut visit: impl FnMut(&Entry, Fingerprint)) -> Attempt<()> {
        let ours = &self.difference.ours;
        let spans: Spans = ours.iter().map(|&id| Span::at(Position::of(id))).collect();
        self.view.scan(spans.as_slice(), |entries| {
            for entry in &entries {
                let fingerprint = self.view.tracked.hasher.of(entry);
                if ours.binary_search(&fingerprint.id).is_ok() {
                    visit(entry, fingerprint);
                }
            }
            Ok(())
        })
    }
}
