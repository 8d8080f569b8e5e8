//! Reads the two files that describe a database, with errors that name them.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::disk::manifest::Manifest;
use crate::error::Error;
use crate::options::owner::Origin;

pub(crate) fn manifest(path: &Path) -> Result<Manifest, Error> {
    Manifest::read(path).map_err(Error::reading(path, "the MANIFEST"))
}

pub(crate) fn origin(path: &Path) -> Result<Option<Origin>, Error> {
    Origin::find(path).map_err(Error::reading(path, "the OPTIONS file"))
}

/// Keeps the manifest until it changes, so that it is not read again for each column family.
#[derive(Default)]
pub(crate) struct ManifestCache(Mutex<Option<Arc<Manifest>>>);

impl ManifestCache {
    pub(crate) fn current(&self, path: &Path) -> Result<Arc<Manifest>, Error> {
        let mut kept = self.0.lock();
        match kept.as_ref().filter(|kept| kept.is_current(path)) {
            Some(kept) => Ok(Arc::clone(kept)),
            None => Ok(Arc::clone(kept.insert(manifest(path)?.into()))),
        }
    }
}
