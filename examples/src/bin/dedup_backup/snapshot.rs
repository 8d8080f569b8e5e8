//! A snapshot: what a directory held, with each file as a list of chunks.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use driftless_examples::Result;
use fastcdc::v2020::StreamCDC;

use crate::entry::{Attributes, Entry, Kind, Name};
use crate::wire::ChunkId;

/// The least, average and greatest size of a chunk. Cuts follow the content, so an edit changes
/// only the chunks that it touches.
const FILE_CHUNK_BYTES: [usize; 3] = [8 << 10, 32 << 10, 128 << 10];
/// Each changed file changes a chunk of the listing too, so those are small.
const LISTING_CHUNK_BYTES: [usize; 3] = [1 << 10, 4 << 10, 16 << 10];

enum Source {
    File { path: PathBuf, offset: u64, length: usize },
    Listing(Vec<u8>),
}

/// A directory, cut into chunks. It notes where each lies, and keeps no file's contents.
#[derive(Default)]
pub(crate) struct Snapshot {
    sources: HashMap<ChunkId, Source>,
    /// The distinct chunks in the order of the files, so that a file's lie together in a pack.
    order: Vec<ChunkId>,
    /// A chunk that names the chunks of the list of entries, which changes little too.
    pub(crate) id: ChunkId,
    pub(crate) files: u64,
    pub(crate) bytes: u64,
    pub(crate) distinct_bytes: u64,
    pub(crate) skipped: Vec<PathBuf>,
}

impl Snapshot {
    pub(crate) fn of(root: &Path) -> Result<Self> {
        let root = root.canonicalize().map_err(|error| format!("cannot read {root:?}: {error}"))?;
        if !root.is_dir() {
            return Err(format!("{root:?} is not a directory").into());
        }
        let (mut snapshot, mut entries) = (Self::default(), Vec::new());
        // The first name of each file that has several.
        let mut linked = HashMap::<_, Name>::new();
        for found in walkdir::WalkDir::new(&root).sort_by_file_name() {
            let path = found?.into_path();
            let found = path.symlink_metadata()?;
            let (name, inode) = (Name::of(path.strip_prefix(&root)?), (found.dev(), found.ino()));
            let kind = if found.is_dir() {
                Kind::Directory
            } else if let Some(first) = linked.get(&inode) {
                Kind::HardLink(first.clone())
            } else if found.is_symlink() {
                Kind::SymbolicLink(Name::of(&path.read_link()?))
            } else if found.is_file() {
                Kind::File(snapshot.add_file(&path)?)
            } else {
                snapshot.skipped.push(path);
                continue;
            };
            if !found.is_dir() && found.nlink() > 1 {
                linked.entry(inode).or_insert_with(|| name.clone());
            }
            entries.push(Entry { name, kind, attributes: Attributes::of(&found) });
        }
        let listing = postcard::to_stdvec(&entries)?;
        let head = snapshot
            .add(listing.as_slice(), LISTING_CHUNK_BYTES, |_, data| Source::Listing(data))?;
        let head = postcard::to_stdvec(&head)?;
        snapshot.id = snapshot.add_chunk(head, Source::Listing);
        Ok(snapshot)
    }

    fn add_file(&mut self, path: &Path) -> Result<Vec<ChunkId>> {
        let file = File::open(path).map_err(|error| format!("cannot read {path:?}: {error}"))?;
        self.files += 1;
        self.bytes += file.metadata()?.len();
        self.add(file, FILE_CHUNK_BYTES, |offset, data| Source::File {
            path: path.into(),
            offset,
            length: data.len(),
        })
    }

    fn add(
        &mut self,
        bytes: impl Read,
        [least, average, greatest]: [usize; 3],
        source: impl Fn(u64, Vec<u8>) -> Source,
    ) -> Result<Vec<ChunkId>> {
        let mut ids = Vec::new();
        for chunk in StreamCDC::new(bytes, least, average, greatest) {
            let chunk = chunk?;
            ids.push(self.add_chunk(chunk.data, |data| source(chunk.offset, data)));
        }
        Ok(ids)
    }

    fn add_chunk(&mut self, data: Vec<u8>, source: impl FnOnce(Vec<u8>) -> Source) -> ChunkId {
        let id = blake3::hash(&data).into();
        self.sources.entry(id).or_insert_with(|| {
            self.order.push(id);
            self.distinct_bytes += data.len() as u64;
            source(data)
        });
        id
    }

    /// Each once. The snapshot's own comes last, so that it never names a chunk yet to come.
    pub(crate) fn chunks(&self) -> &[ChunkId] {
        &self.order
    }

    /// Reads a chunk from where it was found.
    pub(crate) fn read(&self, id: &ChunkId) -> Result<Vec<u8>> {
        match self.sources.get(id).ok_or("no such chunk")? {
            Source::Listing(data) => Ok(data.clone()),
            Source::File { path, offset, length } => {
                let mut data = vec![0; *length];
                let mut file = File::open(path)?;
                file.seek(SeekFrom::Start(*offset))?;
                file.read_exact(&mut data)?;
                if blake3::hash(&data) != *id {
                    return Err(format!("{path:?} changed during the backup: run it again").into());
                }
                Ok(data)
            }
        }
    }
}
