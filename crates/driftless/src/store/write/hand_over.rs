//! Writes that the application builds and commits itself, with our journal row added.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use smallvec::SmallVec;

use super::bulk::{DeletedRange, Touched};
use super::locks::Locked;
use super::{Exclusive, Writer};
use crate::backend::{BackendError, JOURNAL_SPACE, META_SPACE, OWN_SPACES};
use crate::error::{Error, Result};
use crate::limits;
use crate::record::{Content, LogIndex, Mode, Position, Stamp, Version};
use crate::store::catalog::Routes;
use crate::store::collection::Tracked;
use crate::store::journal::{Draft, Foreign};

/// Up to so many bytes of deleted keys go into the journal row. More make a change in bulk.
const MAX_LISTED_BYTES: usize = 1 << 20;
/// About what a key's stamp and framing take there.
const BYTES_A_CHANGE: usize = 40;

/// A write that the application commits to the engine itself.
///
/// This is for an engine's adapter, such as the `Tracker` of `driftless-rocksdb`. It names each
/// change in order, and then [commits](Self::commit) them together with driftless's own rows. No
/// collection can be created until then, so do nothing else meanwhile.
///
/// ```
/// use driftless::backend::{Backend, MemoryBackend, Op};
/// # let engine = MemoryBackend::new();
/// # let replica = driftless::Replica::open(engine.clone())?;
/// let (users, tree) = (replica.collection("users")?, engine.open_space("users")?);
///
/// let mut changes = replica.hand_over()?;
/// let space = changes.space("users")?;
/// changes.put(space, b"ada", b"1815")?;
/// changes.commit(|own| {
///     let spaces = own.iter().map(|row| engine.open_space(row.space));
///     let spaces = spaces.collect::<Result<Vec<_>, _>>()?;
///     let own = own.iter().zip(&spaces);
///     let mut ops = vec![Op::Put { space: &tree, key: b"ada", value: b"1815" }];
///     ops.extend(own.map(|(row, space)| Op::Put { space, key: row.key, value: row.value }));
///     engine.write(&ops)
/// })?;
/// assert_eq!(users.status()?.records(), 1);
/// # Ok::<(), driftless::backend::BackendError>(())
/// ```
pub struct HandOver<'a> {
    writer: &'a Writer,
    routes: Routes<'a>,
    /// The collections in each space that has been named.
    spaces: SmallVec<[Arc<[Arc<Tracked>]>; 2]>,
    changes: Vec<Change>,
    /// The keys of the changes, end to end.
    keys: Vec<u8>,
    ranges: Vec<DeletedRange>,
    has_untracked: bool,
    log_index: Option<LogIndex>,
}

/// A space, as one [`HandOver`] knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpaceId(usize);

/// A row of driftless's own, which must be put in the same atomic write as the changes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OwnRow<'a> {
    /// The name of its space, which is one of [`OWN_SPACES`].
    pub space: &'static str,
    /// Its key.
    pub key: &'a [u8],
    /// Its value.
    pub value: &'a [u8],
}

/// A key that a deleted range holds.
type Deleted<'a> = (&'a Tracked, Vec<u8>);

struct Change {
    space: SpaceId,
    /// Among the collections of that space.
    collection: usize,
    key: Range<usize>,
    position: Position,
    row: NewRow,
}

#[derive(Clone, Copy)]
enum NewRow {
    Value(Content),
    Absent(Content),
    /// Only the engine can tell, once it has committed.
    Unread,
}

impl<'a> HandOver<'a> {
    pub(crate) fn begin(writer: &'a Writer) -> Result<Self> {
        writer.disk.engine.check_writable()?;
        writer.courtesy.note_own_write();
        let (spaces, changes, keys, ranges, has_untracked, log_index) = Default::default();
        let routes = writer.catalog.routes();
        Ok(Self { writer, routes, spaces, changes, keys, ranges, has_untracked, log_index })
    }

    /// Names a column family or tree, which need hold no collection.
    ///
    /// # Errors
    ///
    /// [`Invalid`](Error::Invalid) for one of driftless's own.
    pub fn space(&mut self, name: &str) -> Result<SpaceId> {
        if OWN_SPACES.contains(&name) {
            return Err(Error::invalid(format!("only driftless may write to {name:?}")));
        }
        self.spaces.push(self.routes.collections_in(name));
        Ok(SpaceId(self.spaces.len() - 1))
    }

    /// Whether a collection covers a key.
    #[inline]
    pub fn covers(&self, space: SpaceId, key: &[u8]) -> bool {
        self.spaces[space.0].iter().any(|tracked| tracked.data.keys.contains(key))
    }

    /// Notes that a key is set.
    ///
    /// # Errors
    ///
    /// Only for a key that a collection covers: [`TooLarge`](Error::TooLarge) for a key or value
    /// past its limit, and [`Invalid`](Error::Invalid) if the collection takes its versions from
    /// the caller.
    #[inline]
    pub fn put(&mut self, space: SpaceId, key: &[u8], value: &[u8]) -> Result<()> {
        self.push(space, key, |tracked| {
            limits::check_value(value)?;
            Ok(NewRow::Value(tracked.hasher.content(key, Some(value))))
        })
    }

    /// Notes that a key is deleted.
    ///
    /// # Errors
    ///
    /// As [`put`](Self::put).
    pub fn delete(&mut self, space: SpaceId, key: &[u8]) -> Result<()> {
        self.push(space, key, |tracked| Ok(NewRow::Absent(tracked.hasher.content(key, None))))
    }

    /// Notes that a key changes in a way that only the engine knows. Its row is read afterwards.
    ///
    /// # Errors
    ///
    /// As [`put`](Self::put).
    pub fn merge(&mut self, space: SpaceId, key: &[u8]) -> Result<()> {
        self.push(space, key, |_| Ok(NewRow::Unread))
    }

    /// Notes that the keys from `start` up to `end`, in the space's own order, are deleted. The
    /// commit reads them first, and all other writers wait for it.
    ///
    /// # Errors
    ///
    /// [`Invalid`](Error::Invalid) if the range reaches a collection that takes its versions from
    /// the caller.
    pub fn delete_range(&mut self, space: SpaceId, start: &[u8], end: &[u8]) -> Result<()> {
        self.has_untracked = true;
        let range = crate::backend::KeyRange::between(start, end);
        let is_reached = |tracked: &&Arc<Tracked>| {
            !tracked.data.is_in_byte_order || tracked.data.keys.within(range).next().is_some()
        };
        let collections: Arc<[_]> =
            self.spaces[space.0].iter().filter(is_reached).cloned().collect();
        collections.iter().try_for_each(|tracked| require_own_versions(tracked))?;
        for change in &mut self.changes {
            let tracked = &self.spaces[change.space.0][change.collection];
            let is_inside = || (start..end).contains(&&self.keys[change.key.clone()]);
            if collections.iter().any(|reached| reached.id == tracked.id)
                && (!tracked.data.is_in_byte_order || is_inside())
            {
                change.row = NewRow::Unread;
            }
        }
        if !collections.is_empty() {
            self.ranges.push(DeletedRange { collections, start: start.into(), end: end.into() });
        }
        Ok(())
    }

    /// Stores a log index with the changes.
    pub fn set_log_index(&mut self, index: LogIndex) {
        self.log_index = Some(index);
    }

    /// Locks the keys, and calls `write`, which must commit every change and the rows that it is
    /// given, atomically. If it gives [`Declined`](crate::backend::Declined), nothing was written
    /// and no trace is left. After any other failure the replica must be opened again.
    ///
    /// # Errors
    ///
    /// [`Backend`](Error::Backend) with the error of `write`, [`TooLarge`](Error::TooLarge) for a
    /// log index past its limit, and [`UnknownCollection`](Error::UnknownCollection) if a
    /// collection has just been dropped. Also if [the engine fails](Error#failures-of-the-engine).
    pub fn commit(
        self,
        write: impl FnOnce(&[OwnRow<'_>]) -> Result<(), BackendError>,
    ) -> Result<()> {
        if self.ranges.is_empty() {
            self.writer.journal.admit()?;
            let keys = self.changes.iter().map(|change| (self.tracked(change).id, change.position));
            return self.commit_locked(self.writer.locks.lock(keys), &[], write);
        }
        self.writer.journal.admit()?;
        let exclusive = Exclusive::take(self.writer);
        match self.list_deleted()? {
            Some(deleted) => self.commit_locked(Locked::none(), &deleted, write),
            None => {
                let commit = || self.commit_locked(Locked::none(), &[], write);
                exclusive.change_in_bulk(&self.ranges, &[], commit, |_| Ok(()))
            }
        }
    }

    /// Makes a change that cannot carry a row of ours, to a space that has been named.
    pub(crate) fn commit_in_bulk(
        self,
        space: SpaceId,
        change: impl FnOnce() -> Result<(), BackendError>,
        name_keys: impl FnOnce(&mut Touched<'_>) -> Result<(), BackendError>,
    ) -> Result<()> {
        let (collections, engine) = (&self.spaces[space.0], &self.writer.disk.engine);
        let change = || engine.change(change);
        if collections.is_empty() {
            return change();
        }
        Exclusive::take(self.writer).change_in_bulk(&self.ranges, collections, change, name_keys)
    }

    #[inline]
    fn push(
        &mut self,
        space: SpaceId,
        key: &[u8],
        row: impl FnOnce(&Tracked) -> Result<NewRow>,
    ) -> Result<()> {
        let mut collections = self.spaces[space.0].iter().enumerate();
        let Some((collection, tracked)) = collections.find(|(_, one)| one.data.keys.contains(key))
        else {
            self.has_untracked = true;
            return Ok(());
        };
        limits::check_key(key)?;
        require_own_versions(tracked)?;
        let (position, row) = (tracked.hasher.position(key), row(tracked)?);
        self.keys.extend_from_slice(key);
        let key = self.keys.len() - key.len()..self.keys.len();
        self.changes.push(Change { space, collection, key, position, row });
        Ok(())
    }

    fn tracked(&self, change: &Change) -> &Tracked {
        &self.spaces[change.space.0][change.collection]
    }

    /// The keys that the ranges hold, unless they are too many.
    fn list_deleted(&self) -> Result<Option<Vec<Deleted<'_>>>> {
        let (mut deleted, mut bytes) = (Vec::new(), 0);
        for DeletedRange { collections, start, end } in &self.ranges {
            let space = collections[0].data.handle()?;
            self.writer.disk.engine.scan_in_own_order(
                space,
                Some(start),
                Some(end),
                &mut |key, _| {
                    if let Some(tracked) =
                        collections.iter().find(|one| one.data.keys.contains(key))
                    {
                        deleted.push((&**tracked, key.to_vec()));
                        bytes += BYTES_A_CHANGE + key.len();
                    }
                    if bytes > MAX_LISTED_BYTES {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                },
            )?;
        }
        Ok((bytes <= MAX_LISTED_BYTES).then_some(deleted))
    }

    /// The deleted keys go first: a change to one of them either follows its range, or is unread.
    fn commit_locked(
        &self,
        mut locked: Locked<'_>,
        deleted: &[Deleted<'_>],
        write: impl FnOnce(&[OwnRow<'_>]) -> Result<(), BackendError>,
    ) -> Result<()> {
        let Writer { journal, disk, clock, mirrors, .. } = self.writer;
        let deleted = deleted.iter().map(|&(tracked, ref key)| {
            let row = NewRow::Absent(tracked.hasher.content(key, None));
            (tracked, key.as_slice(), tracked.hasher.position(key), row)
        });
        let named = self.changes.iter().map(|change| {
            (self.tracked(change), &self.keys[change.key.clone()], change.position, change.row)
        });
        let all = deleted.chain(named);
        let (mut draft, mut has_unread, now) = (Draft::default(), false, clock.present());
        draft.reserve(self.keys.len() + self.changes.len() * BYTES_A_CHANGE);
        for (tracked, key, position, row) in all.clone() {
            // Under the key's lock, for which a drop waits before it removes the space.
            disk.engine.keep(tracked.data.handle()?, key)?;
            let has_versions = tracked.mode().has_versions();
            let time = if has_versions { tracked.clock.tick(now) } else { Version::ZERO };
            let stamp = match row {
                NewRow::Value(content) => tracked.stamp(time, true, content),
                NewRow::Absent(content) => tracked.stamp(time, false, content),
                NewRow::Unread => Some(Stamp { time, ..Stamp::LOST }),
            };
            has_unread |= matches!(row, NewRow::Unread);
            draft.push(tracked.id, position, key, stamp.as_ref());
        }
        let index =
            self.log_index.as_ref().map(|index| disk.log_index_row(Some(index))).transpose()?;
        let names_all = !self.has_untracked && index.is_none();
        let sequence = journal.append_foreign(Foreign { draft, has_unread, names_all }, |row| {
            let row = row.map(|(key, value)| OwnRow { space: JOURNAL_SPACE, key, value });
            let index = index.iter().filter_map(|row| {
                Some(OwnRow { space: META_SPACE, key: &row.key, value: row.value.as_deref()? })
            });
            disk.engine.change(|| write(&index.chain(row).collect::<SmallVec<[_; 2]>>()))
        })?;
        // Both before the locks go, and neither for a write that was declined.
        sequence.into_iter().for_each(|sequence| locked.note_row(sequence));
        all.for_each(|(tracked, key, ..)| mirrors.note(tracked, key));
        Ok(())
    }
}

#[inline]
fn require_own_versions(tracked: &Tracked) -> Result<()> {
    if tracked.mode() == Mode::CallerVersioned {
        return Err(Error::invalid(format!(
            "collection {:?} takes its versions from the caller, which the engine's own writes lack; use put_at and delete_at",
            tracked.name
        )));
    }
    Ok(())
}

impl fmt::Debug for HandOver<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HandOver").field("tracked", &self.changes.len()).finish_non_exhaustive()
    }
}
