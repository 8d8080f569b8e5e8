//! What a follower remembers besides its digests. It lies in a column family of the
//! follower's own database, so a crash keeps a prefix of its writes and the digests' together.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::PathBuf;

use driftless::backend::{Backend, BackendError, KeyRange, Op};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::debts::{Cause, Debts};
use super::edits::{ManifestMark, Tables};
use super::history::History;
use super::logs::LogMark;
use crate::backend::RocksBackend;
use crate::disk::manifest::{FamilyId, Sequence};
use crate::disk::names::FileNumber;
use crate::error::Error;
use crate::options::tuning::LEDGER_SPACE;
use crate::space::RocksSpace;

/// The first byte of each value. A checksum of the rest follows.
const VERSION: u8 = 1;
const PLAN: &[u8] = b"P";
const STATE: &[u8] = b"S";
const TABLES: &[u8] = b"T";

/// What the user asked for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Plan {
    #[serde(with = "path_bytes")]
    pub database: PathBuf,
    /// All of them, if there is none.
    pub families: BTreeSet<String>,
    /// Empty, unless the user said where the log is.
    #[serde(with = "path_bytes")]
    pub wal_dir: PathBuf,
    /// Zero is no limit.
    pub rows_per_second: u64,
}

/// How far the follower has come.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct State {
    pub manifest: Option<ManifestMark>,
    pub log: Option<LogMark>,
    pub history: History,
    /// Those that are followed.
    pub families: BTreeMap<FamilyId, String>,
    /// The OPTIONS file by which their tables were last judged.
    pub judged_by: FileNumber,
    pub debts: Debts,
    pub rereads: u64,
    pub last_causes: BTreeSet<Cause>,
}

/// A kind of list, by the first byte of its rows' keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum List {
    /// The keys that were taken from logs whose rows are not yet in tables. A loss of power or a
    /// restore may take those rows back, and nothing else would tell which they were.
    Unflushed = b'u' as isize,
    /// The same for range deletions, as a start and an end each.
    UnflushedRanges = b'v' as isize,
    /// The keys whose rows must be read.
    Owed = b'o' as isize,
    /// The range deletions whose keys must be found.
    OwedRanges = b'p' as isize,
}

/// Some items of a list, all from one column family and one log.
#[derive(Clone, Debug)]
pub(super) struct Page {
    pub family: FamilyId,
    pub log: FileNumber,
    /// No item was written before this.
    pub since: Sequence,
    items: Vec<u8>,
}

impl Page {
    pub(super) fn new(family: FamilyId, log: FileNumber, since: Sequence) -> Self {
        Self { family, log, since, items: Vec::new() }
    }

    pub(super) fn push(&mut self, item: &[u8]) {
        self.items.extend_from_slice(&(item.len() as u32).to_le_bytes());
        self.items.extend_from_slice(item);
    }

    pub(super) fn items(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.items.as_slice();
        std::iter::from_fn(move || {
            let (length, tail) = rest.split_first_chunk()?;
            let item;
            (item, rest) = tail.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            Some(item)
        })
    }

    pub(super) fn ranges(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let mut items = self.items();
        std::iter::from_fn(move || items.next().zip(items.next()))
    }

    /// The hash keeps a page from replacing another when part of a log is read twice.
    fn key(&self, list: List) -> Vec<u8> {
        let numbers = [self.family.0, self.log.0, self.since.0, xxh3_64(&self.items)];
        [list as u8].into_iter().chain(numbers.into_iter().flat_map(u64::to_be_bytes)).collect()
    }

    fn parse(key: &[u8], items: &[u8]) -> Option<Self> {
        let (&[family, log, since, hash], []) = key.get(1..)?.as_chunks() else { return None };
        let [family, log, since, hash] = [family, log, since, hash].map(u64::from_be_bytes);
        (hash == xxh3_64(items)).then(|| Self {
            family: FamilyId(family),
            log: FileNumber(log),
            since: Sequence(since),
            items: items.into(),
        })
    }
}

pub(super) struct Ledger {
    space: RocksSpace,
    backend: RocksBackend,
}

impl Ledger {
    pub(super) fn open(backend: RocksBackend) -> Result<Self, BackendError> {
        Ok(Self { space: backend.open_space(LEDGER_SPACE)?, backend })
    }

    pub(super) fn plan(&self) -> Result<Option<Plan>, BackendError> {
        self.load(PLAN)
    }

    pub(super) fn state(&self) -> Result<State, BackendError> {
        self.load(STATE).map(Option::unwrap_or_default)
    }

    /// The tables as of the state's place in the manifest.
    pub(super) fn tables(&self) -> Result<Tables, BackendError> {
        self.load(TABLES).map(Option::unwrap_or_default)
    }

    pub(super) fn save_plan(&self, plan: &Plan) -> Result<(), BackendError> {
        self.write(&[(PLAN, Some(&encode(plan)?))])?;
        self.backend.flush()
    }

    pub(super) fn save(&self, state: &State) -> Result<(), BackendError> {
        self.write(&[(STATE, Some(&encode(state)?))])
    }

    pub(super) fn save_with(&self, state: &State, tables: &Tables) -> Result<(), BackendError> {
        self.write(&[(STATE, Some(&encode(state)?)), (TABLES, Some(&encode(tables)?))])
    }

    pub(super) fn add(&self, list: List, page: &Page) -> Result<(), BackendError> {
        self.write(&[(&page.key(list), Some(&page.items))])
    }

    pub(super) fn remove(&self, list: List, page: &Page) -> Result<(), BackendError> {
        self.write(&[(&page.key(list), None)])
    }

    pub(super) fn is_empty(&self, list: List) -> Result<bool, BackendError> {
        Ok(self.first(list, &[list as u8], &[list as u8 + 1])?.is_none())
    }

    /// Visits the pages of a list, or those of one column family. `visit` may change the list.
    pub(super) fn each(
        &self,
        list: List,
        family: Option<FamilyId>,
        mut visit: impl FnMut(Page) -> Result<(), BackendError>,
    ) -> Result<(), BackendError> {
        let bound = |family: u64| [&[list as u8][..], &family.to_be_bytes()].concat();
        let (mut start, end) = match family {
            Some(FamilyId(id)) => (bound(id), bound(id.saturating_add(1))),
            None => (vec![list as u8], vec![list as u8 + 1]),
        };
        while let Some((key, page)) = self.first(list, &start, &end)? {
            start = [&key[..], &[0]].concat();
            visit(page)?;
        }
        Ok(())
    }

    fn first(
        &self,
        list: List,
        start: &[u8],
        end: &[u8],
    ) -> Result<Option<(Vec<u8>, Page)>, BackendError> {
        let mut found = None;
        self.backend.scan(&self.space, KeyRange::between(start, end), &mut |key, items| {
            found = Some(Page::parse(key, items).map(|page| (key.to_vec(), page)));
            ControlFlow::Break(())
        })?;
        let damaged = || self.refusal(&format!("its list {list:?} is damaged"));
        found.map(|page| page.ok_or_else(damaged)).transpose()
    }

    fn write(&self, rows: &[(&[u8], Option<&[u8]>)]) -> Result<(), BackendError> {
        let space = &self.space;
        let ops = rows.iter().map(|&(key, value)| match value {
            Some(value) => Op::Put { space, key, value },
            None => Op::Delete { space, key },
        });
        self.backend.write(&ops.collect::<Vec<_>>())
    }

    fn load<T: DeserializeOwned>(&self, key: &[u8]) -> Result<Option<T>, BackendError> {
        let Some(value) = self.backend.get(&self.space, key)? else { return Ok(None) };
        let body = match value.split_first_chunk::<5>() {
            Some(([VERSION, sum @ ..], body)) if *sum == crc32c::crc32c(body).to_le_bytes() => body,
            _ => return Err(self.refusal("its state is damaged, or is a later release's")),
        };
        Ok(Some(bincode::serde::decode_from_slice(body, bincode::config::standard())?.0))
    }

    fn refusal(&self, fault: &str) -> BackendError {
        let reason = format!("{fault}; remove the directory, and follow again");
        Box::new(Error::CannotFollow { path: self.backend.path().into(), reason })
    }
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>, BackendError> {
    let body = bincode::serde::encode_to_vec(value, bincode::config::standard())?;
    Ok([&[VERSION][..], &crc32c::crc32c(&body).to_le_bytes(), &body].concat())
}

/// A path need not be text.
mod path_bytes {
    use std::ffi::OsString;
    use std::os::unix::ffi::{OsStrExt, OsStringExt};
    use std::path::Path;

    use serde::{Deserializer, Serializer};

    use super::*;

    pub(super) fn serialize<S: Serializer>(path: &Path, to: S) -> Result<S::Ok, S::Error> {
        Bytes::new(path.as_os_str().as_bytes()).serialize(to)
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<PathBuf, D::Error> {
        serde_bytes::deserialize(from).map(|bytes| OsString::from_vec(bytes).into())
    }
}
