//! What a comparison with a summary found.

use crate::api::Collection;
use crate::side::Side;
use crate::sync::{Notice, NoticeKind};

/// What [`Collection::compare_summary`] found. The peer is the summary's sender.
///
/// An approximate summary shows only records of this side that the peer lacks, and not all of
/// them. It cannot tell a changed key from two keys, so that counts once for each side.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SummaryReport {
    pub(super) is_exact: bool,
    pub(super) in_sync: bool,
    pub(super) only_local: u64,
    pub(super) only_peer: u64,
    pub(super) changed: u64,
}

impl SummaryReport {
    /// Whether the counts are the whole difference. Otherwise they may fall short of it.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Whether readers of the two sides see the same. An approximate summary says so only for
    /// equal roots, so what it overlooks never makes this true.
    pub fn in_sync(&self) -> bool {
        self.in_sync
    }

    /// The keys for which only this replica has a value. Each was named.
    pub fn only_local(&self) -> u64 {
        self.only_local
    }

    /// The keys for which only the peer has a value. An exact summary names those that this
    /// replica has a tombstone for.
    pub fn only_peer(&self) -> u64 {
        self.only_peer
    }

    /// The keys for which the two have different values or versions. Each was named.
    pub fn changed(&self) -> u64 {
        self.changed
    }
}

pub(super) fn notice<'a>(
    collection: &'a Collection,
    key: &'a [u8],
    kind: NoticeKind,
) -> Notice<'a> {
    let side = if kind == NoticeKind::OnlyPeer { Side::Peer } else { Side::Local };
    Notice::new(collection.name(), key, kind, side)
}
