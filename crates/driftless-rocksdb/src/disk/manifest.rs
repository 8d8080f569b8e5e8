//! The manifest: a log of edits, whose sum says which column families and files make the database.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::Path;

use driftless::backend::{DEFAULT_SPACE, OWN_SPACES};
use serde::{Deserialize, Serialize};

use super::bytes::{Bytes, malformed, unsupported};
pub(crate) use super::ids::{FamilyId, Sequence};
use super::log::{Ending, LogReader};
use super::names::{FileNumber, Kind};

/// Where RocksDB keeps its own statistics, under `persist_stats_to_disk`.
pub(crate) const STATISTICS: &str = "___rocksdb_stats_history___";

/// How many levels of tables a column family has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Levels(pub u16);

impl Levels {
    pub(crate) const USUAL: Self = Self(7);
}

impl From<Levels> for i32 {
    fn from(levels: Levels) -> Self {
        levels.0.into()
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct TableFile {
    pub level: u16,
    /// Whether a row has no sequence number, as after an ingestion or in the last level.
    pub has_unnumbered_rows: bool,
    pub bytes: u64,
    /// Whether it lies in another of the owner's `db_paths` than the first.
    pub is_elsewhere: bool,
    /// The oldest blob file that it names, if any.
    oldest_blob: Option<FileNumber>,
}

/// Which rows a table holds, and what tells it from another of the same number.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub family: FamilyId,
    pub number: FileNumber,
    pub bytes: u64,
    pub first_key: Vec<u8>,
    pub last_key: Vec<u8>,
    pub lowest: Sequence,
    pub highest: Sequence,
    /// A flush or an ingestion takes a new one, and a compaction that of a table which it read.
    pub epoch: u64,
    /// When it was made, and its random id, as far as the owner's release notes them.
    pub origin: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct BlobFile {
    /// How many of its values are still in use.
    values: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Family {
    pub name: String,
    pub comparator: Option<String>,
    /// Its rows in all earlier logs are in tables.
    pub first_log: FileNumber,
    pub tables: BTreeMap<FileNumber, TableFile>,
    pub blobs: BTreeMap<FileNumber, BlobFile>,
    /// The tables with unnumbered rows that were there when this manifest was begun.
    pub inherited: Vec<FileNumber>,
    /// Whether this manifest saw rows come or go as whole tables, which takes no sequence number.
    pub has_unnumbered_change: bool,
}

impl Family {
    pub(crate) fn is_own(&self) -> bool {
        OWN_SPACES.contains(&self.name.as_str())
    }

    /// The least `num_levels` with which it can be opened.
    pub(crate) fn levels(&self) -> Levels {
        Levels(self.tables.values().map(|table| table.level.saturating_add(1)).max().unwrap_or(1))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Manifest {
    pub number: FileNumber,
    /// The file's length before it was read.
    bytes: u64,
    pub ending: Ending,
    pub families: BTreeMap<FamilyId, Family>,
    /// No file that the manifest knows has this number or a higher one.
    pub next_file: FileNumber,
    /// No earlier log is needed. A transaction that is not yet committed holds this back.
    pub min_log: FileNumber,
    /// The logs that must exist, with their least sizes, if the owner has RocksDB track them.
    pub tracked_logs: BTreeMap<FileNumber, u64>,
}

impl Manifest {
    pub(crate) fn empty() -> Self {
        let default = Family { name: DEFAULT_SPACE.into(), ..Family::default() };
        Self { families: [(FamilyId::DEFAULT, default)].into(), ..Self::default() }
    }

    pub(crate) fn read(directory: &Path) -> io::Result<Self> {
        let (number, bytes) = current(directory)?;
        let mut log = LogReader::new(File::open(Kind::Manifest.path(directory, number))?, number)?;
        let mut manifest = Self { number, bytes, ..Self::empty() };
        // The edits of an atomic flush count only once the last of them is there.
        let mut group = Vec::new();
        while let Some(record) = log.next()? {
            let edit = Edit::parse(record)?;
            let is_last = edit.more_in_group == 0;
            group.push(edit);
            if is_last {
                group.drain(..).for_each(|edit| manifest.apply(edit));
            }
        }
        match log.ending()? {
            Ending::Broken => Err(malformed("one of its records is damaged")),
            _ if manifest.next_file == FileNumber::default() => Err(malformed("it is cut short")),
            ending => Ok(Self { ending, ..manifest }),
        }
    }

    /// Whether no edit has been made since it was read.
    pub(crate) fn is_current(&self, directory: &Path) -> bool {
        current(directory).is_ok_and(|current| current == (self.number, self.bytes))
    }

    pub(crate) fn find(&self, name: &str) -> Option<(FamilyId, &Family)> {
        self.families.iter().find(|(_, family)| family.name == name).map(|(&id, one)| (id, one))
    }

    /// Whether driftless has added any of its column families.
    pub(crate) fn is_attached(&self) -> bool {
        self.families.values().any(Family::is_own)
    }

    /// The oldest log that an opening replays.
    pub(crate) fn first_log(&self, has_transactions: bool) -> FileNumber {
        let unflushed = self.families.values().map(|family| family.first_log).min();
        self.min_log.max(unflushed.filter(|_| !has_transactions).unwrap_or_default())
    }

    pub(crate) fn apply(&mut self, edit: Edit) {
        if let Some(name) = edit.created {
            self.families.insert(edit.family, Family { name, ..Family::default() });
        }
        if edit.is_drop {
            self.families.remove(&edit.family);
        }
        self.next_file = self.next_file.max(edit.next_file);
        self.min_log = self.min_log.max(edit.min_log);
        self.tracked_logs.extend(edit.tracked_logs);
        self.tracked_logs.retain(|&log, _| log >= edit.first_tracked_log);
        let Some(family) = self.families.get_mut(&edit.family) else { return };
        family.comparator = edit.comparator.or(family.comparator.take());
        family.first_log = family.first_log.max(edit.first_log);
        let mut unnumbered = edit.added.iter().filter(|(_, table)| table.has_unnumbered_rows);
        // Only the edits that copy the state into a new manifest lack the next file's number.
        if edit.next_file == FileNumber::default() {
            family.inherited.extend(unnumbered.map(|&(number, _)| number));
        } else if edit.removed.is_empty() {
            family.has_unnumbered_change |= unnumbered.next().is_some();
        } else {
            family.has_unnumbered_change |= edit.added.is_empty();
        }
        let has_removed = !edit.removed.is_empty();
        // A table that moves to another level is removed and added in one edit.
        for number in edit.removed {
            family.tables.remove(&number);
        }
        family.tables.extend(edit.added);
        family.blobs.extend(edit.blobs);
        for (number, garbage) in edit.blob_garbage {
            family
                .blobs
                .entry(number)
                .and_modify(|blob| blob.values = blob.values.saturating_sub(garbage.values));
        }
        family.blobs.retain(|_, blob| blob.values > 0);
        if has_removed && !family.blobs.is_empty() {
            // Tables that are deleted whole leave no count of garbage, and their blob files go too.
            let oldest = family.tables.values().filter_map(|table| table.oldest_blob).min();
            family.blobs.retain(|&number, _| oldest.is_some_and(|oldest| number >= oldest));
        }
    }
}

/// The number and the length of the manifest that is in force.
pub(crate) fn current(directory: &Path) -> io::Result<(FileNumber, u64)> {
    let name = fs::read(directory.join("CURRENT"))?;
    let number = Kind::Manifest.parse(String::from_utf8_lossy(&name).trim_end());
    let number = number.ok_or_else(|| malformed("CURRENT names no manifest"))?;
    Ok((number, Kind::Manifest.path(directory, number).metadata()?.len()))
}

#[derive(Default)]
pub(crate) struct Edit {
    pub family: FamilyId,
    created: Option<String>,
    pub is_drop: bool,
    comparator: Option<String>,
    pub first_log: FileNumber,
    pub next_file: FileNumber,
    pub last_sequence: Sequence,
    min_log: FileNumber,
    added: Vec<(FileNumber, TableFile)>,
    /// Those of the added tables.
    pub extents: Vec<Extent>,
    pub removed: Vec<FileNumber>,
    blobs: Vec<(FileNumber, BlobFile)>,
    blob_garbage: Vec<(FileNumber, BlobFile)>,
    tracked_logs: Vec<(FileNumber, u64)>,
    first_tracked_log: FileNumber,
    pub more_in_group: u64,
}

/// The tags of an edit's fields, from RocksDB's `db/version_edit.h`.
mod tag {
    pub(super) const COMPARATOR: u64 = 1;
    pub(super) const LOG: u64 = 2;
    pub(super) const NEXT_FILE: u64 = 3;
    pub(super) const LAST_SEQUENCE: u64 = 4;
    pub(super) const COMPACTION_CURSOR: u64 = 5;
    pub(super) const REMOVED_TABLE: u64 = 6;
    pub(super) const TABLE_1: u64 = 7;
    pub(super) const PREVIOUS_LOG: u64 = 9;
    pub(super) const MIN_LOG: u64 = 10;
    pub(super) const TABLE_2: u64 = 100;
    pub(super) const TABLE_3: u64 = 102;
    pub(super) const TABLE_4: u64 = 103;
    pub(super) const FAMILY: u64 = 200;
    pub(super) const CREATE_FAMILY: u64 = 201;
    pub(super) const DROP_FAMILY: u64 = 202;
    pub(super) const MAX_FAMILY: u64 = 203;
    pub(super) const ATOMIC_GROUP: u64 = 300;
    pub(super) const BLOB: u64 = 400;
    pub(super) const BLOB_GARBAGE: u64 = 401;
    /// A field with this bit starts with its length, and a reader may skip it.
    pub(super) const IGNORABLE: u64 = 1 << 13;
    // The first forms of these four lack that length.
    pub(super) const OLD_BLOB: u64 = IGNORABLE + 2;
    pub(super) const OLD_BLOB_GARBAGE: u64 = IGNORABLE + 3;
    pub(super) const OLD_TRACKED_LOG: u64 = IGNORABLE + 4;
    pub(super) const OLD_FIRST_TRACKED_LOG: u64 = IGNORABLE + 5;
    pub(super) const TRACKED_LOG: u64 = IGNORABLE + 7;
    pub(super) const FIRST_TRACKED_LOG: u64 = IGNORABLE + 8;

    // Within a table, a blob file or a tracked log.
    pub(super) const END_OF_BLOB: u64 = 0;
    pub(super) const END: u64 = 1;
    pub(super) const TABLE_MIN_LOG: u64 = 3;
    pub(super) const TABLE_OLDEST_BLOB: u64 = 4;
    pub(super) const TABLE_CREATED: u64 = 6;
    pub(super) const TABLE_ID: u64 = 12;
    pub(super) const TABLE_EPOCH: u64 = 13;
    pub(super) const TABLE_PATH: u64 = 65;
}

impl Edit {
    pub(crate) fn parse(record: &[u8]) -> io::Result<Self> {
        let (bytes, mut edit) = (&mut Bytes(record), Self::default());
        while !bytes.is_empty() {
            match bytes.varint()? {
                tag::COMPARATOR => edit.comparator = Some(bytes.text()?),
                tag::LOG => edit.first_log = number(bytes)?,
                tag::NEXT_FILE => edit.next_file = number(bytes)?,
                tag::COMPACTION_CURSOR => bytes.varint().and_then(|_| bytes.string()).map(drop)?,
                tag::REMOVED_TABLE => edit.removed.push(bytes.varint().and(number(bytes))?),
                tag::LAST_SEQUENCE => edit.last_sequence = Sequence(bytes.varint()?),
                tag::PREVIOUS_LOG | tag::MAX_FAMILY => bytes.skip_varints(1)?,
                tag::MIN_LOG => edit.min_log = number(bytes)?,
                form @ (tag::TABLE_1 | tag::TABLE_2 | tag::TABLE_3 | tag::TABLE_4) => {
                    edit.add_table(form, bytes)?;
                }
                tag::FAMILY => edit.family = FamilyId(bytes.varint()?),
                tag::CREATE_FAMILY => edit.created = Some(bytes.text()?),
                tag::DROP_FAMILY => edit.is_drop = true,
                tag::ATOMIC_GROUP => edit.more_in_group = bytes.varint()?,
                tag::BLOB | tag::OLD_BLOB => edit.blobs.push(blob(bytes, 2)?),
                tag::BLOB_GARBAGE | tag::OLD_BLOB_GARBAGE => {
                    edit.blob_garbage.push(blob(bytes, 0)?);
                }
                tag::OLD_TRACKED_LOG => edit.tracked_logs.push(tracked_log(bytes)?),
                tag::TRACKED_LOG => {
                    edit.tracked_logs.push(tracked_log(&mut Bytes(bytes.string()?))?);
                }
                tag::OLD_FIRST_TRACKED_LOG => edit.first_tracked_log = number(bytes)?,
                tag::FIRST_TRACKED_LOG => {
                    edit.first_tracked_log = number(&mut Bytes(bytes.string()?))?;
                }
                other if other & tag::IGNORABLE != 0 => bytes.string().map(drop)?,
                other => return Err(unsupported(format!("a manifest field with the tag {other}"))),
            }
        }
        // The column family's field comes after the tables'.
        edit.extents.iter_mut().for_each(|extent| extent.family = edit.family);
        Ok(edit)
    }

    fn add_table(&mut self, form: u64, bytes: &mut Bytes<'_>) -> io::Result<()> {
        let (level, number) = (bytes.varint()?, number(bytes)?);
        let is_elsewhere = form == tag::TABLE_3 && bytes.varint()? != 0;
        let level = level.try_into().map_err(|_| malformed("a level is too deep"))?;
        let (size, first_key, last_key) = (bytes.varint()?, bytes.string()?, bytes.string()?);
        let (lowest, highest) =
            if form == tag::TABLE_1 { (0, 0) } else { (bytes.varint()?, bytes.varint()?) };
        let has_unnumbered_rows = lowest == 0;
        let mut table =
            TableFile { level, has_unnumbered_rows, is_elsewhere, bytes: size, oldest_blob: None };
        // A row's kind and sequence number follow the user's key.
        let users = |key: &[u8]| key[..key.len().saturating_sub(size_of::<u64>())].to_vec();
        let mut extent = Extent {
            number,
            bytes: size,
            first_key: users(first_key),
            last_key: users(last_key),
            lowest: Sequence(lowest),
            highest: Sequence(highest),
            ..Extent::default()
        };
        if form == tag::TABLE_4 {
            while let field @ (0 | 2..) = bytes.varint()? {
                let mut value = Bytes(bytes.string()?);
                match field {
                    tag::TABLE_MIN_LOG => self.min_log = FileNumber(value.fixed64()?),
                    tag::TABLE_PATH => table.is_elsewhere = value.byte()? != 0,
                    tag::TABLE_CREATED | tag::TABLE_ID => extent.origin.extend(value.0),
                    tag::TABLE_OLDEST_BLOB => table.oldest_blob = Some(FileNumber(value.varint()?)),
                    tag::TABLE_EPOCH => extent.epoch = value.varint()?,
                    _ => {}
                }
            }
        }
        self.added.push((number, table));
        self.extents.push(extent);
        Ok(())
    }
}

fn number(bytes: &mut Bytes<'_>) -> io::Result<FileNumber> {
    bytes.varint().map(FileNumber)
}

/// A blob file and a count and size of its values, which this many strings follow.
fn blob(bytes: &mut Bytes<'_>, strings: usize) -> io::Result<(FileNumber, BlobFile)> {
    const HEADER_AND_FOOTER_BYTES: u64 = 30 + 32;
    let (number, values, size) = (number(bytes)?, bytes.varint()?, bytes.varint()?);
    (0..strings).try_for_each(|_| bytes.string().map(drop))?;
    while bytes.varint()? != tag::END_OF_BLOB {
        bytes.string()?;
    }
    Ok((number, BlobFile { values, bytes: size.saturating_add(HEADER_AND_FOOTER_BYTES) }))
}

fn tracked_log(bytes: &mut Bytes<'_>) -> io::Result<(FileNumber, u64)> {
    let (number, mut size) = (number(bytes)?, 0);
    while bytes.varint()? != tag::END {
        size = bytes.varint()?;
    }
    Ok((number, size))
}
