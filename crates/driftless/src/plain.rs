//! Comparing two databases that have no digests, by reading both in key order.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::ControlFlow;

use crate::backend::{Backend, OWN_SPACES};
use crate::deadline::Deadline;
use crate::error::{Error, Result};
use crate::keys::{Bounds, KeyScope};
use crate::record::Hasher;
use crate::scope::Scope;
use crate::side::Side;
use crate::sync::{Notice, NoticeKind};

/// Rows between two looks at a deadline.
const ROWS_PER_LOOK: u64 = 256;
/// A side holds this many bytes of rows at a time, and at most one row more.
const PAGE_BYTES: usize = 1 << 20;

/// What [`diff_plain`] counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PlainDiff {
    only_local: u64,
    only_peer: u64,
    changed: u64,
    equal: u64,
}

impl PlainDiff {
    /// The keys that only the first database has.
    pub fn only_local(&self) -> u64 {
        self.only_local
    }

    /// The keys that only the second has.
    pub fn only_peer(&self) -> u64 {
        self.only_peer
    }

    /// The keys for which the two have different values.
    pub fn changed(&self) -> u64 {
        self.changed
    }

    /// The keys for which they have the same value.
    pub fn equal(&self) -> u64 {
        self.equal
    }

    /// Whether nothing differs.
    pub fn in_sync(&self) -> bool {
        [self.only_local, self.only_peer, self.changed] == [0; 3]
    }
}

/// Compares two databases that need never have seen driftless, and may be of different engines.
///
/// It reads every row of the spaces in `scope`, holds about a megabyte of each side at a time,
/// and writes nothing. A space that one side lacks counts as empty there, and driftless's own
/// spaces are left out. `on_notice` hears of each key that differs, in order of space and key.
///
/// # Errors
///
/// If `scope` names a space that neither side has, or a side cannot be read whole. That includes
/// a space which [holds more than keys and values](Backend::check_rows).
///
/// ```
/// use driftless::backend::{Backend, MemoryBackend, Op};
/// use driftless::{Scope, diff_plain};
///
/// let (a, b) = (MemoryBackend::new(), MemoryBackend::new());
/// a.write(&[Op::Put { space: &a.open_space("users")?, key: b"ada", value: b"1815" }])?;
///
/// let mut keys = Vec::new();
/// let diff = diff_plain(&a, &b, &Scope::all(), |notice| keys.push(notice.key().to_vec()))?;
/// assert_eq!((diff.only_local(), keys), (1, vec![b"ada".to_vec()]));
/// # Ok::<(), driftless::backend::BackendError>(())
/// ```
pub fn diff_plain(
    local: &impl Backend,
    peer: &impl Backend,
    scope: &Scope,
    on_notice: impl FnMut(&Notice<'_>),
) -> Result<PlainDiff> {
    diff_plain_keys(local, peer, scope, &KeyScope::all(), on_notice)
}

/// [`diff_plain`], of only some keys in each space. It reads no others.
///
/// # Errors
///
/// As [`diff_plain`].
pub fn diff_plain_keys(
    local: &impl Backend,
    peer: &impl Backend,
    scope: &Scope,
    keys: &KeyScope,
    on_notice: impl FnMut(&Notice<'_>),
) -> Result<PlainDiff> {
    diff_plain_until(local, peer, scope, keys, &Deadline::default(), on_notice)
}

/// [`diff_plain_keys`], which gives up at a deadline.
///
/// # Errors
///
/// As [`diff_plain`] and [`Deadline::check`].
pub fn diff_plain_until(
    local: &impl Backend,
    peer: &impl Backend,
    scope: &Scope,
    keys: &KeyScope,
    deadline: &Deadline,
    mut on_notice: impl FnMut(&Notice<'_>),
) -> Result<PlainDiff> {
    let (here, there) = (spaces(local, scope)?, spaces(peer, scope)?);
    let mut asked = scope.names().into_iter().flatten();
    if let Some(name) = asked.find(|name| !here.contains(*name) && !there.contains(*name)) {
        return Err(Error::UnknownCollection { collection: name.clone() });
    }
    let mut diff = PlainDiff::default();
    for collection in here.union(&there) {
        let mut ours = Rows::open(local, here.get(collection), keys)?;
        let mut theirs = Rows::open(peer, there.get(collection), keys)?;
        check_both(&ours, &theirs)?;
        let mut tell = |count: &mut u64, key: &[u8], kind, side, values: [Option<&[u8]>; 2]| {
            *count += 1;
            let hashes = values.map(|value| Some(Hasher::Fast.content(key, Some(value?)).short()));
            on_notice(&Notice { collection, key, kind, side, hashes });
        };
        for row in 0_u64.. {
            if row % ROWS_PER_LOOK == 0 {
                deadline.check()?;
            }
            let (our_row, their_row) = (ours.peek()?, theirs.peek()?);
            let order = match (our_row, their_row) {
                (None, None) => break,
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some((our_key, _)), Some((their_key, _))) => our_key.cmp(their_key),
            };
            let ((our_key, our_value), (their_key, their_value)) =
                (our_row.unwrap_or_default(), their_row.unwrap_or_default());
            match order {
                Ordering::Less => {
                    tell(
                        &mut diff.only_local,
                        our_key,
                        NoticeKind::OnlyLocal,
                        Side::Local,
                        [Some(our_value), None],
                    );
                }
                Ordering::Greater => {
                    tell(
                        &mut diff.only_peer,
                        their_key,
                        NoticeKind::OnlyPeer,
                        Side::Peer,
                        [None, Some(their_value)],
                    );
                }
                Ordering::Equal if our_value == their_value => diff.equal += 1,
                Ordering::Equal => {
                    tell(
                        &mut diff.changed,
                        our_key,
                        NoticeKind::Changed,
                        Side::Local,
                        [Some(our_value), Some(their_value)],
                    );
                }
            }
            ours.page.next += usize::from(order.is_le());
            theirs.page.next += usize::from(order.is_ge());
        }
    }
    Ok(diff)
}

/// Either check may read its whole space, so the two run side by side.
fn check_both(ours: &Rows<'_, impl Backend>, theirs: &Rows<'_, impl Backend>) -> Result<()> {
    std::thread::scope(|scope| {
        let there = std::thread::Builder::new().spawn_scoped(scope, || theirs.check());
        ours.check()?;
        match there {
            Ok(there) => there.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => theirs.check(),
        }
    })
}

fn spaces(backend: &impl Backend, scope: &Scope) -> Result<BTreeSet<String>> {
    let is_wanted = |name: &String| scope.contains(name) && !OWN_SPACES.contains(&name.as_str());
    Ok(backend.spaces().map_err(Error::Backend)?.into_iter().filter(is_wanted).collect())
}

/// Consecutive rows, end to end.
#[derive(Default)]
struct RowBuffer {
    bytes: Vec<u8>,
    /// Where each row's key starts, its value starts, and its value ends.
    rows: Vec<[usize; 3]>,
    next: usize,
}

impl RowBuffer {
    fn push(&mut self, key: &[u8], value: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        self.rows.push([start, start + key.len(), self.bytes.len()]);
    }

    fn is_full(&self) -> bool {
        self.bytes.len() + size_of_val(self.rows.as_slice()) >= PAGE_BYTES
    }

    fn row(&self, at: usize) -> Option<(&[u8], &[u8])> {
        let &[key, value, end] = self.rows.get(at)?;
        Some((&self.bytes[key..value], &self.bytes[value..end]))
    }
}

/// One side's rows of one space, in key order.
struct Rows<'a, B: Backend> {
    backend: &'a B,
    keys: &'a KeyScope,
    /// What is left to read, if anything.
    unread: Option<(B::Space, Bounds)>,
    page: RowBuffer,
}

impl<'a, B: Backend> Rows<'a, B> {
    /// Opening a space would create it, so one that is absent comes without a name.
    fn open(backend: &'a B, name: Option<&String>, keys: &'a KeyScope) -> Result<Self> {
        let space = name.map(|name| backend.open_space(name)).transpose();
        let unread = space.map_err(Error::Backend)?.map(|space| (space, Bounds::new(..)));
        Ok(Self { backend, keys, unread, page: RowBuffer::default() })
    }

    fn check(&self) -> Result<()> {
        let Some((space, _)) = &self.unread else { return Ok(()) };
        self.backend.check_rows(space).map_err(Error::Backend)
    }

    fn peek(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        let page = &mut self.page;
        if page.next == page.rows.len()
            && let Some((space, mut bounds)) = self.unread.take()
        {
            page.bytes.clear();
            page.rows.clear();
            page.next = 0;
            let mut keep = |key: &[u8], value: &[u8]| {
                page.push(key, value);
                if page.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let ranges: Vec<_> = self.keys.within(bounds.range()).collect();
            self.backend.scan_many(&space, &ranges, &mut keep).map_err(Error::Backend)?;
            if page.is_full()
                && let Some((last, _)) = page.row(page.rows.len() - 1)
            {
                bounds.pass(last);
                self.unread = Some((space, bounds));
            }
        }
        Ok(page.row(page.next))
    }
}
