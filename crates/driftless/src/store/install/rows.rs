//! The rows of an install, in the meta space.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::codec::{self, Reader, put_varint};
use crate::error::{Error, Result};
use crate::record::{LogIndex, Mode, Stamp, Version};
use crate::store::disk::{CollectionId, Disk, Meta, MetaRow};
use crate::store::replaced::Author;

const ROWS_PER_PAGE: usize = 1024;
const BYTES_PER_PAGE: usize = 2 << 20;

/// Stands for a collection within one install, since the collection may not exist yet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Slot(pub u32);

impl Slot {
    /// That of the writes to untracked spaces, whose keys count up.
    pub(super) const SIDE_WRITES: Self = Self(0);

    pub(super) fn key(self, key: &[u8]) -> Vec<u8> {
        Meta::Staged.of(CollectionId(self.0), key)
    }
}

/// What the install knows of a collection that it changes.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Heading {
    pub name: String,
    pub mode: Mode,
    pub history: Inherited,
}

/// What a collection takes over from the source besides its records. None of it ever falls.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Inherited {
    pub floor: Version,
    pub borrowed: Version,
    pub preferred_at: Version,
}

impl Heading {
    pub(super) fn row(&self, slot: Slot) -> MetaRow {
        MetaRow::put(Meta::Install.of(CollectionId(slot.0), &[]), codec::encode(self))
    }
}

/// What a key is to hold. No stamp means that nothing is left of it.
pub(super) struct Record {
    pub stamp: Option<Stamp>,
    pub value: Option<Vec<u8>>,
}

impl Record {
    pub(super) fn row(slot: Slot, key: &[u8], stamp: Option<&Stamp>, value: &[u8]) -> MetaRow {
        let mut body = Vec::with_capacity(32 + value.len());
        Stamp::encode(stamp, &mut body);
        body.extend_from_slice(value);
        MetaRow::put(slot.key(key), body)
    }

    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let mut reader = Reader(body);
        let stamp = Stamp::decode(&mut reader)?;
        Some(Self { stamp, value: crate::record::is_visible(stamp).then(|| reader.0.to_vec()) })
    }
}

/// An observer's write to an untracked space.
pub(super) struct SideWrite {
    pub space: String,
    pub key: Vec<u8>,
    pub value: Option<Vec<u8>>,
}

impl SideWrite {
    pub(super) fn row(number: u64, space: &str, key: &[u8], value: Option<&[u8]>) -> MetaRow {
        let mut body = codec::encode(&(space, value.is_some()));
        put_varint(&mut body, key.len() as u64);
        body.extend_from_slice(key);
        body.extend_from_slice(value.unwrap_or_default());
        MetaRow::put(Slot::SIDE_WRITES.key(&number.to_be_bytes()), body)
    }

    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let mut reader = Reader(body);
        let (space, is_put): (String, bool) = reader.value()?;
        let length = reader.varint()?.try_into().ok()?;
        let key = reader.bytes(length)?.to_vec();
        Some(Self { space, key, value: is_put.then(|| reader.0.to_vec()) })
    }
}

/// The row that decides the install, and holds the log index that it brings.
pub(super) fn decision(log_index: Option<&LogIndex>) -> MetaRow {
    MetaRow::put(Meta::Install.key(), codec::encode(&log_index))
}

/// The row that names the sync, where what it replaces is kept. It has the slot that needs no heading.
pub(super) fn author(author: &Author) -> MetaRow {
    MetaRow::put(Meta::Install.of(CollectionId(Slot::SIDE_WRITES.0), &[]), codec::encode(author))
}

pub(super) fn is_decided(disk: &Disk) -> Result<bool> {
    disk.has_meta(&Meta::Install.key())
}

/// What was decided.
#[derive(Default)]
pub(super) struct Decided {
    pub log_index: Option<LogIndex>,
    pub headings: Vec<(Slot, Heading)>,
    pub author: Option<Author>,
}

impl Decided {
    pub(super) fn read(disk: &Disk) -> Result<Self> {
        let (mut decided, mut is_sound) = (Self::default(), true);
        disk.scan_meta(&Meta::Install.key(), |rest, body| {
            is_sound &= body.and_then(|body| decided.take(rest, body)).is_some();
        })?;
        if is_sound { Ok(decided) } else { Err(damaged()) }
    }

    fn take(&mut self, slot: &[u8], body: &[u8]) -> Option<()> {
        if slot.is_empty() {
            self.log_index = codec::decode(body)?;
        } else if slot == Slot::SIDE_WRITES.0.to_be_bytes() {
            self.author = Some(codec::decode(body)?);
        } else {
            let slot = Slot(u32::from_be_bytes(slot.try_into().ok()?));
            self.headings.push((slot, codec::decode(body)?));
        }
        Some(())
    }
}

fn damaged() -> Error {
    Error::Damaged { what: "the snapshot that is being installed".into() }
}

/// Visits the staged rows of a slot a page at a time, with no scan open meanwhile.
pub(super) fn each_page<T>(
    disk: &Disk,
    slot: Slot,
    decode: impl Fn(&[u8]) -> Option<T>,
    mut visit: impl FnMut(&[(Vec<u8>, T)]) -> Result<()>,
) -> Result<()> {
    let (prefix, mut from) = (slot.key(&[]), Some(Vec::new()));
    while let Some(start) = from.take() {
        let (mut page, mut bytes) = (Vec::new(), 0);
        disk.scan_meta_from(&prefix, &start, |key, body| {
            if page.len() == ROWS_PER_PAGE || bytes >= BYTES_PER_PAGE {
                from = Some(key.to_vec());
                return ControlFlow::Break(());
            }
            bytes += key.len() + body.map_or(0, <[u8]>::len);
            page.push(body.and_then(&decode).map(|row| (key.to_vec(), row)));
            ControlFlow::Continue(())
        })?;
        visit(&page.into_iter().collect::<Option<Vec<_>>>().ok_or_else(damaged)?)?;
    }
    Ok(())
}

/// Removes what is left of an install that is finished, or was never decided.
pub(super) fn clear(disk: &Disk) -> Result<()> {
    [Meta::Staged, Meta::Install].into_iter().try_for_each(|kind| disk.clear_meta_if_any(kind))
}
