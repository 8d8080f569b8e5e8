//! A snapshot: what a directory held, with each file as a list of chunks.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Component, Path, PathBuf};

use driftless_examples::Result;
use fastcdc::v2020::StreamCDC;
use serde::{Deserialize, Serialize};

/// The least, average and greatest size of a chunk. Cuts follow the content, so an edit changes
/// only the chunks that it touches.
const FILE_CHUNK_BYTES: [usize; 3] = [2 << 10, 8 << 10, 64 << 10];
/// Each changed file changes a chunk of the listing too, so those are small.
const LISTING_CHUNK_BYTES: [usize; 3] = [256, 1 << 10, 8 << 10];

/// The BLAKE3 hash of a chunk, which is its key in the repository.
pub(crate) type ChunkId = [u8; 32];

#[derive(Serialize, Deserialize)]
struct Entry {
    /// Relative to the directory.
    path: PathBuf,
    /// `None` for a directory.
    chunks: Option<Vec<ChunkId>>,
}

enum Source {
    File { path: PathBuf, offset: u64, length: usize },
    Listing(Vec<u8>),
}

/// A directory, cut into chunks. It notes where each lies, and keeps no file's contents.
#[derive(Default)]
pub(crate) struct Snapshot {
    sources: HashMap<ChunkId, Source>,
    /// A chunk that names the chunks of the list of entries, which changes little too.
    pub(crate) id: ChunkId,
    pub(crate) files: u64,
    pub(crate) bytes: u64,
}

impl Snapshot {
    pub(crate) fn of(root: &Path) -> Result<Self> {
        let mut snapshot = Self::default();
        let mut entries = Vec::new();
        for found in walkdir::WalkDir::new(root).sort_by_file_name() {
            let found = found?;
            let chunks = if found.file_type().is_dir() {
                None
            } else if found.file_type().is_file() && found.depth() > 0 {
                Some(snapshot.add_file(found.path())?)
            } else {
                return Err(format!(
                    "{:?} is not a directory, or a plain file in one",
                    found.path()
                )
                .into());
            };
            entries.push(Entry { path: found.path().strip_prefix(root)?.into(), chunks });
        }
        let listing = postcard::to_stdvec(&entries)?;
        let head = snapshot
            .add(listing.as_slice(), LISTING_CHUNK_BYTES, |_, data| Source::Listing(data))?;
        let head = postcard::to_stdvec(&head)?;
        snapshot.id = blake3::hash(&head).into();
        snapshot.sources.insert(snapshot.id, Source::Listing(head));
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
            let id = blake3::hash(&chunk.data).into();
            self.sources.entry(id).or_insert_with(|| source(chunk.offset, chunk.data));
            ids.push(id);
        }
        Ok(ids)
    }

    /// Each once. The snapshot's own comes last, so that it never names a chunk yet to come.
    pub(crate) fn chunks(&self) -> Vec<ChunkId> {
        self.sources.keys().copied().filter(|id| *id != self.id).chain([self.id]).collect()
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

/// Writes out a snapshot, into a directory that does not exist yet. `copy` appends chunks.
pub(crate) fn restore(
    id: ChunkId,
    root: &Path,
    mut copy: impl FnMut(&[ChunkId], &mut dyn Write) -> Result<()>,
) -> Result<()> {
    let (mut head, mut entries) = (Vec::new(), Vec::new());
    copy(&[id], &mut head)?;
    copy(&postcard::from_bytes::<Vec<ChunkId>>(&head)?, &mut entries)?;
    for Entry { path, chunks } in postcard::from_bytes::<Vec<Entry>>(&entries)? {
        if !path.components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(format!("the snapshot names {path:?}, which is outside it").into());
        }
        let path = root.join(path);
        let cannot_create = |error| format!("cannot create {path:?}: {error}");
        match chunks {
            Some(ids) => copy(&ids, &mut File::create_new(&path).map_err(cannot_create)?)?,
            None => fs::create_dir(&path).map_err(cannot_create)?,
        }
    }
    Ok(())
}
