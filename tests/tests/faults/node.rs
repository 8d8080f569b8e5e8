//! A replica with a disk and a clock that a test controls, and no thread of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use driftless::{
    MismatchKind, Mode, NoticeKind, Remedy, Replica, ReplicaOptions, Report, Result, SyncOptions,
    VerifyOptions, Version,
};
use driftless_tests::{Conversation, Disk, Notices, Writes};
use parking_lot::Mutex;

pub(crate) const MINUTE: i64 = 60_000;
pub(crate) const DAY: i64 = 24 * 60 * MINUTE;

/// A clock that stands still until it is moved. Clones show the same time.
#[derive(Clone, Default)]
pub(crate) struct Clock(Arc<AtomicI64>);

impl Clock {
    /// Sets the milliseconds since the test began.
    pub(crate) fn set(&self, millis: i64) {
        self.0.store(millis, Relaxed);
    }

    pub(crate) fn time(millis: i64) -> SystemTime {
        UNIX_EPOCH + Duration::from_millis((20_000 * DAY + millis) as u64)
    }

    pub(crate) fn now(&self) -> Version {
        Version::at(Self::time(self.0.load(Relaxed)))
    }

    /// Options under which a run repeats exactly.
    pub(crate) fn options(&self) -> ReplicaOptions {
        let millis = Arc::clone(&self.0);
        let options = ReplicaOptions::default().background_indexing(false);
        options.clock(move || Self::time(millis.load(Relaxed)))
    }
}

pub(crate) struct Node {
    pub disk: Disk,
    pub clock: Clock,
    plain: driftless_tests::Node,
    options: ReplicaOptions,
}

impl std::ops::Deref for Node {
    type Target = driftless_tests::Node;

    fn deref(&self) -> &Self::Target {
        &self.plain
    }
}

impl Node {
    pub(crate) fn new() -> Self {
        Self::with_mode(Mode::Versioned)
    }

    pub(crate) fn with_mode(mode: Mode) -> Self {
        Self::create(Disk::new(Writes::Atomic), mode, |options| options)
    }

    pub(crate) fn create(
        disk: Disk,
        mode: Mode,
        adjust: impl FnOnce(ReplicaOptions) -> ReplicaOptions,
    ) -> Self {
        let clock = Clock::default();
        let options = adjust(clock.options());
        let replica = Replica::open_with(disk.clone(), options.clone()).unwrap();
        let plain = driftless_tests::Node::on(replica, mode);
        plain.replica.flush().unwrap();
        Self { disk, clock, plain, options }
    }

    /// Nodes that have synced the records with these numbers.
    pub(crate) fn cluster<const N: usize>(numbers: impl IntoIterator<Item = u64>) -> [Self; N] {
        let nodes = std::array::from_fn(|_| Self::new());
        nodes[0].fill(numbers);
        nodes[1..].iter().for_each(|node| drop(node.sync(&nodes[0], crate::both())));
        nodes
    }

    /// This node as it would start from `disk`.
    pub(crate) fn start_from(&self, disk: Disk) -> Self {
        let replica = Replica::open_with(disk.clone(), self.options.clone()).unwrap();
        let users = replica.find_collection("users").unwrap().expect("the collection is gone");
        let plain = driftless_tests::Node { replica, users };
        Self { disk, clock: self.clock.clone(), plain, options: self.options.clone() }
    }

    /// This node as it would start after losing all that it has not flushed.
    pub(crate) fn after_power_loss(&self) -> Self {
        self.start_from(self.disk.image(usize::MAX))
    }

    /// A copy of this node's disk, with nothing left in its journal.
    pub(crate) fn backup(&self) -> Disk {
        self.replica.clone().close().unwrap();
        self.disk.image(0)
    }

    pub(crate) fn get(&self, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
        self.users.get(key).unwrap()
    }

    pub(crate) fn records(&self) -> u64 {
        self.users.status().unwrap().records()
    }

    pub(crate) fn begin(&self, peer: &Self, options: SyncOptions) -> Conversation {
        Conversation::new(&self.replica, &peer.replica, &options)
    }

    pub(crate) fn try_sync(&self, peer: &Self, options: SyncOptions) -> Result<Report> {
        self.replica.sync_with(&peer.replica, &options)
    }

    /// Syncs, and gives the keys that were named with `kind`.
    #[track_caller]
    pub(crate) fn sync_naming(
        &self,
        peer: &Self,
        options: SyncOptions,
        kind: NoticeKind,
    ) -> (Report, Vec<Vec<u8>>) {
        let notices = Notices::default();
        (self.sync(peer, options.on_notice(notices.listener())), notices.keys(kind))
    }

    /// Verifies, and gives the rows that disagreed, in order of key.
    pub(crate) fn verify(&self, remedy: Remedy) -> Vec<(Vec<u8>, MismatchKind)> {
        let found = Arc::new(Mutex::new(Vec::new()));
        let seen = Arc::clone(&found);
        let options = VerifyOptions::default()
            .remedy(remedy)
            .on_mismatch(move |row| seen.lock().push((row.key().to_vec(), row.kind())));
        let verification = self.users.verify(&options).unwrap();
        let mut found = std::mem::take(&mut *found.lock());
        assert_eq!(verification.mismatches(), found.len() as u64);
        found.sort_by(|a, b| a.0.cmp(&b.0));
        found
    }

    /// Checks that two nodes are equal and sound, and that a sync sees so at once.
    #[track_caller]
    pub(crate) fn assert_level_with(&self, peer: &Self) {
        driftless_tests::assert_equal(&self.users, &peer.users);
        let report = self.sync(peer, crate::both());
        assert_eq!((report.in_sync(), report.round_trips()), (true, 1));
    }
}
