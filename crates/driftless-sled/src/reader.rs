//! Reads a database without writing to it.

use std::collections::{BTreeMap, HashMap};
use std::ops::{Bound, ControlFlow};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use driftless::backend::{Backend, BackendError, DEFAULT_SPACE, KeyRange, Op, Visitor};
use parking_lot::Mutex;

use crate::files::{self, Blobs, Content, Fault, Log, Node, PageId, Recovery, Settings, Snapshot};
use crate::lock::{Access, Lock};
use crate::{Error, SledBackend, names};

/// The cache of nodes is emptied when their messages add up to more than this.
const MAX_CACHE_BYTES: usize = 16 << 20;

/// A sled database that is open only for reading, which sled itself does not offer.
///
/// It changes no file, and so works on a disk that is full or read-only. It shows the rows that
/// sled would recover. Several readers can share a database, and writers are kept out meanwhile.
/// Clones share the database, and every write is an [`Error::ReadOnly`].
///
/// ```
/// use driftless::backend::{Backend, Op};
/// use driftless_sled::{SledBackend, SledReader};
/// # let dir = tempfile::tempdir()?;
///
/// let writer = SledBackend::open(&dir)?;
/// writer.write(&[Op::Put { space: &writer.open_space("users")?, key: b"ada", value: b"1815" }])?;
/// drop(writer);
///
/// let reader = SledReader::open(&dir)?;
/// assert_eq!(reader.get(&reader.open_space("users")?, b"ada")?, Some(b"1815".to_vec()));
/// # Ok::<(), driftless::backend::BackendError>(())
/// ```
#[derive(Clone)]
pub struct SledReader {
    pages: Arc<Pages>,
    /// Why it is open only for reading, unless that was asked for.
    unwritable: Option<Arc<io::Error>>,
}

/// A space of a [`SledReader`].
#[derive(Clone, Debug)]
pub struct SledReaderSpace {
    /// A database that was never written to lacks even its default tree.
    root: Option<PageId>,
}

struct Pages {
    path: PathBuf,
    log: Log,
    blobs: Blobs,
    table: Snapshot,
    roots: BTreeMap<Vec<u8>, PageId>,
    cache: Mutex<Cache>,
    _lock: Lock,
}

#[derive(Default)]
struct Cache {
    nodes: HashMap<PageId, Arc<Node>>,
    bytes: usize,
}

impl SledReader {
    /// Opens a database that exists.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`] if the path holds none, [`Error::Locked`] if a writer has it open,
    /// [`Error::Unsupported`] if it is compressed or of another version of sled, and
    /// [`Error::Damaged`] or [`Error::Io`] if its files cannot be read whole.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::open_because(path.as_ref(), None)
    }

    pub(crate) fn open_because(path: &Path, unwritable: Option<io::Error>) -> Result<Self, Error> {
        let settings = Settings::read(path).filter(|_| SledBackend::detect(path));
        let settings = settings.ok_or_else(|| Error::NotFound { path: path.into() })?;
        if let Some(reason) = settings.obstacle() {
            return Err(Error::Unsupported { path: path.into(), reason: reason.into() });
        }
        let lock = Lock::wait_for(path, Access::Read)?;
        let pages = Pages::read(path, settings, lock).map_err(|fault| fault.at(path))?;
        Ok(Self { pages: Arc::new(pages), unwritable: unwritable.map(Arc::new) })
    }

    /// The database's directory.
    pub fn path(&self) -> &Path {
        &self.pages.path
    }

    fn refusal(&self) -> BackendError {
        let path = self.path().into();
        Box::new(match self.unwritable.clone() {
            Some(cause) => Error::Unwritable { path, cause },
            None => Error::ReadOnly { path },
        })
    }
}

impl Pages {
    fn read(path: &Path, settings: Settings, lock: Lock) -> Result<Self, Fault> {
        let log = Log::new(lock.file()?, settings.segment_size);
        let blobs = Blobs::of(&std::path::absolute(path)?);
        let table = Recovery::run(&log, &blobs, Snapshot::read(path)?)?.table;
        let roots = match table.messages_of(PageId::ROOTS).first() {
            Some(&location) => files::roots(&log.body(&blobs, PageId::ROOTS, location)?)
                .ok_or_else(|| malformed(PageId::ROOTS))?,
            None => BTreeMap::new(),
        };
        Ok(Self {
            path: path.into(),
            log,
            blobs,
            table,
            roots,
            cache: Mutex::default(),
            _lock: lock,
        })
    }

    /// A node, and the length of its messages.
    fn load(&self, page: PageId) -> Result<(Arc<Node>, usize), Fault> {
        let (mut node, mut bytes) = (None::<Node>, 0);
        for &location in self.table.messages_of(page) {
            let body = self.log.body(&self.blobs, page, location)?;
            bytes += body.len();
            match &mut node {
                Some(node) => node.apply(&body).ok_or_else(|| malformed(page))?,
                None => node = Some(Node::parse(&body).ok_or_else(|| malformed(page))?),
            }
        }
        Ok((Arc::new(node.ok_or_else(|| malformed(page))?), bytes))
    }

    fn cached(&self, page: PageId) -> Result<Arc<Node>, Fault> {
        if let Some(node) = self.cache.lock().nodes.get(&page) {
            return Ok(Arc::clone(node));
        }
        let (node, bytes) = self.load(page)?;
        let mut cache = self.cache.lock();
        if cache.bytes + bytes > MAX_CACHE_BYTES {
            *cache = Cache::default();
        }
        cache.bytes += bytes;
        cache.nodes.insert(page, Arc::clone(&node));
        Ok(node)
    }

    /// The leaf that covers a key.
    fn leaf_for(&self, root: PageId, key: &[u8]) -> Result<Arc<Node>, Fault> {
        let mut page = root;
        // A longer way than this is a circle.
        for _ in 0..self.table.page_count() {
            let node = self.cached(page)?;
            let step = match &node.content {
                _ if key < &node.low[..] => None,
                _ if node.high.as_deref().is_some_and(|high| key >= high) => node.next,
                Content::Children(_) => node.child_for(key),
                Content::Rows(_) => return Ok(node),
            };
            page = step.ok_or_else(|| malformed(page))?;
        }
        Err(malformed(page))
    }

    fn scan(
        &self,
        root: PageId,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), Fault> {
        let is_past = |key: &[u8]| range.end.is_some_and(|end| key >= end);
        let mut leaf = self.leaf_for(root, range.start)?;
        loop {
            let Content::Rows(rows) = &leaf.content else { return Err(malformed(root)) };
            for (key, value) in
                rows.range::<[u8], _>((Bound::Included(range.start), Bound::Unbounded))
            {
                if is_past(key) || visit(key, value).is_break() {
                    return Ok(());
                }
            }
            let Some(high) = leaf.high.as_ref().filter(|high| !is_past(high)) else {
                return Ok(());
            };
            let page = leaf.next.ok_or_else(|| malformed(root))?;
            // These leaves pass the cache by, or a long scan would empty it.
            let (next, _) = self.load(page)?;
            // Leaves that do not join up would hide rows, or lead in a circle.
            if next.low != *high || next.high.as_ref().is_some_and(|further| further <= high) {
                return Err(malformed(page));
            }
            leaf = next;
        }
    }
}

fn malformed(page: PageId) -> Fault {
    Fault::Damaged(format!("its page {} is lost, or does not fit the others", page.0))
}

impl Backend for SledReader {
    type Space = SledReaderSpace;

    fn engine(&self) -> &'static str {
        "sled"
    }

    fn spaces(&self) -> Result<Vec<String>, BackendError> {
        let named = self.pages.roots.keys().map(|tree| names::space_of(tree));
        Ok(named.filter(|name| name != DEFAULT_SPACE).chain([DEFAULT_SPACE.into()]).collect())
    }

    fn open_space(&self, name: &str) -> Result<SledReaderSpace, BackendError> {
        match self.pages.roots.get(&names::tree_of(name)?).copied() {
            None if name != DEFAULT_SPACE => Err(self.refusal()),
            root => Ok(SledReaderSpace { root }),
        }
    }

    fn drop_space(&self, _name: &str) -> Result<(), BackendError> {
        Err(self.refusal())
    }

    fn get(&self, space: &SledReaderSpace, key: &[u8]) -> Result<Option<Vec<u8>>, BackendError> {
        let (above, mut found) = ([key, &[0]].concat(), None);
        self.scan(space, KeyRange::between(key, &above), &mut |_, value| {
            found = Some(value.to_vec());
            ControlFlow::Break(())
        })?;
        Ok(found)
    }

    fn scan(
        &self,
        space: &SledReaderSpace,
        range: KeyRange<'_>,
        visit: &mut Visitor<'_>,
    ) -> Result<(), BackendError> {
        let Some(root) = space.root else { return Ok(()) };
        Ok(self.pages.scan(root, range, visit).map_err(|fault| fault.at(self.path()))?)
    }

    fn write(&self, _ops: &[Op<'_, SledReaderSpace>]) -> Result<(), BackendError> {
        Err(self.refusal())
    }

    fn flush(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn check_writable(&self) -> Result<(), BackendError> {
        Err(self.refusal())
    }
}

impl fmt::Debug for SledReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SledReader").field("path", &self.path()).finish_non_exhaustive()
    }
}
