//! What a working directory holds. It is read from a copy, since opening a database mends it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use driftless::backend::{Backend, KeyRange, OWN_SPACES};
use driftless::{Collection, Replica, VerifyOptions};
use driftless_sled::SledBackend;

use crate::scene::copy_of;

/// A database's directory, and a space in it.
type Place = (&'static str, String);

#[derive(Default, PartialEq, Eq)]
pub(crate) struct State {
    rows: BTreeMap<(Place, Vec<u8>), Vec<u8>>,
    spaces: BTreeSet<Place>,
    collections: BTreeMap<Place, Figures>,
    /// The file that `sketch` writes.
    summary: Option<Vec<u8>>,
}

#[derive(Debug, Default, PartialEq, Eq)]
struct Figures {
    records: u64,
    tombstones: u64,
    is_adopting: bool,
    needs_verify: bool,
    mismatches: u64,
    from_the_future: u64,
}

impl Figures {
    fn of(collection: &Collection) -> Self {
        let status = collection.status().unwrap();
        if status.is_adopting() {
            return Self { is_adopting: true, ..Self::default() };
        }
        let found = collection.verify(&VerifyOptions::default()).unwrap();
        assert!(found.digests_match() || found.mismatches() > 0, "the digests are damaged");
        Self {
            records: status.records(),
            tombstones: status.tombstones(),
            is_adopting: false,
            needs_verify: status.needs_verify(),
            mismatches: found.mismatches(),
            from_the_future: if found.is_clean() { collection.rewind_clock().unwrap() } else { 0 },
        }
    }
}

impl State {
    pub(crate) fn of(here: &Path) -> Self {
        let copy = copy_of(here);
        let mut state = Self { summary: fs::read(here.join("summary")).ok(), ..Self::default() };
        for name in ["a", "b"] {
            let dir = copy.path().join(name);
            if SledBackend::detect(&dir) {
                state.read(name, SledBackend::open(&dir).unwrap());
            }
            #[cfg(feature = "rocksdb")]
            if dir.join("CURRENT").exists() {
                state.read(name, driftless_rocksdb::RocksBackend::open(&dir).unwrap());
            }
        }
        state
    }

    fn read(&mut self, database: &'static str, backend: impl Backend) {
        for name in backend.spaces().unwrap() {
            let place = (database, name.clone());
            if !OWN_SPACES.contains(&name.as_str()) {
                let mut visit = |key: &[u8], value: &[u8]| {
                    self.rows.insert((place.clone(), key.to_vec()), value.to_vec());
                    ControlFlow::Continue(())
                };
                backend
                    .scan(&backend.open_space(&name).unwrap(), KeyRange::ALL, &mut visit)
                    .unwrap();
            }
            self.spaces.insert(place);
        }
        if driftless::is_tracked(&backend).unwrap() {
            for collection in Replica::open(backend).unwrap().collections().unwrap() {
                let place = (database, collection.name().to_owned());
                self.collections.insert(place, Figures::of(&collection));
            }
        }
    }

    /// The databases that have a collection.
    pub(crate) fn replicas(&self) -> BTreeSet<&'static str> {
        self.collections.keys().map(|(database, _)| *database).collect()
    }

    #[track_caller]
    pub(crate) fn assert_same(&self, expected: &Self) {
        assert_eq!(self.collections, expected.collections);
        assert_eq!(self.spaces, expected.spaces);
        assert!(self == expected, "the rows or the summary differ");
    }

    /// Checks that each row is as in one of the two, and that no digest has drifted.
    #[track_caller]
    pub(crate) fn assert_between(&self, before: &Self, after: &Self) {
        for row in [self, before, after].into_iter().flat_map(|state| state.rows.keys()) {
            let is_as_in = |other: &Self| self.rows.get(row) == other.rows.get(row);
            assert!(is_as_in(before) || is_as_in(after), "{:?}, {}", row.0, row.1.escape_ascii());
        }
        for (place, figures) in &self.collections {
            let was = before.collections.get(place);
            assert!(figures.mismatches <= was.map_or(0, |was| was.mismatches), "{figures:?}");
            assert!(
                !figures.needs_verify || was.is_some_and(|was| was.needs_verify),
                "{figures:?}"
            );
        }
        for place in before.collections.keys().filter(|place| after.collections.contains_key(place))
        {
            assert!(self.collections.contains_key(place), "{place:?} is no longer tracked");
        }
    }
}
