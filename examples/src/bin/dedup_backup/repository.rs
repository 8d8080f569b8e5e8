//! A directory with the chunks in `packs/`, and in `index/` the collection that says where each
//! lies. A chunk is in the index only once its pack is on disk, so "present" is never a false hope.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use driftless::{Batch, Collection, Durability, Replica};
use driftless_examples::Result;
use serde::{Deserialize, Serialize};

use crate::wire::{self, ChunkId};

/// A pack is written when it holds this much.
const PACK_BYTES: usize = 16 << 20;

/// A value of the index.
#[derive(Serialize, Deserialize)]
struct Place {
    pack: u64,
    offset: u64,
    length: usize,
}

pub(crate) struct Repository {
    pub(crate) replica: Replica,
    index: Collection,
    packs: PathBuf,
    next_pack: AtomicU64,
}

impl Repository {
    /// Opens or creates `sled:DIR` or `rocksdb:DIR`.
    pub(crate) fn open(database: &str) -> Result<Self> {
        let dir = database.split_once(':').map_or(database, |(_, dir)| dir);
        let replica = driftless_examples::open(&format!("{database}/index"))?;
        let index = replica.create_collection(wire::INDEX, &wire::index_settings())?;
        let (packs, mut next_pack) = (Path::new(dir).join("packs"), 0);
        fs::create_dir_all(&packs)?;
        File::open(dir)?.sync_all()?;
        for found in fs::read_dir(&packs)? {
            let number = found?.file_name().to_str().and_then(|name| name.parse::<u64>().ok());
            next_pack = next_pack.max(number.map_or(0, |number| number + 1));
        }
        Ok(Self { replica, index, packs, next_pack: next_pack.into() })
    }

    pub(crate) fn packer(&self) -> Packer<'_> {
        Packer { repository: self, bytes: Vec::new(), chunks: HashMap::new() }
    }

    /// A chunk that is lost or damaged leaves the index, so that the next backup sends it again.
    pub(crate) fn read(&self, id: &ChunkId) -> Result<Option<Vec<u8>>> {
        let Some(place) = self.index.get(id)? else { return Ok(None) };
        let Place { pack, offset, length } = postcard::from_bytes(&place)?;
        let mut chunk = vec![0; length];
        match File::open(self.path(pack)).and_then(|file| file.read_exact_at(&mut chunk, offset)) {
            Ok(()) if blake3::hash(&chunk) == *id => return Ok(Some(chunk)),
            Ok(()) => {}
            Err(lost) if matches!(lost.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) => {}
            Err(error) => return Err(error.into()),
        }
        self.index.delete(id)?;
        Ok(None)
    }

    fn path(&self, pack: u64) -> PathBuf {
        self.packs.join(format!("{pack:08}"))
    }
}

/// Gathers one client's chunks into packs.
pub(crate) struct Packer<'a> {
    repository: &'a Repository,
    bytes: Vec<u8>,
    /// The offset and the length of each.
    chunks: HashMap<ChunkId, (u64, usize)>,
}

impl Packer<'_> {
    /// The id is computed here, so no client can put wrong bytes under one that another relies on.
    pub(crate) fn add(&mut self, chunk: &[u8]) -> Result<()> {
        let id = blake3::hash(chunk).into();
        // Another client may have stored it since this one asked.
        if !self.chunks.contains_key(&id) && self.repository.index.get(id)?.is_none() {
            self.chunks.insert(id, (self.bytes.len() as u64, chunk.len()));
            self.bytes.extend_from_slice(chunk);
        }
        if self.bytes.len() < PACK_BYTES { Ok(()) } else { self.seal() }
    }

    /// Makes all that was added durable.
    pub(crate) fn seal(&mut self) -> Result<()> {
        let Repository { replica, index, packs, next_pack } = self.repository;
        let mut batch = Batch::new();
        if !self.chunks.is_empty() {
            let pack = next_pack.fetch_add(1, Ordering::Relaxed);
            // The pack goes first: a crash then wastes one pack, and never loses an indexed chunk.
            let mut file = File::create_new(self.repository.path(pack))?;
            file.write_all(&std::mem::take(&mut self.bytes))?;
            file.sync_all()?;
            File::open(packs)?.sync_all()?;
            for (id, (offset, length)) in self.chunks.drain() {
                batch.put(index, id, postcard::to_stdvec(&Place { pack, offset, length })?);
            }
        }
        Ok(replica.write_with(&batch, Durability::Flushed)?)
    }
}
