//! Writing a snapshot out again.

use std::collections::HashSet;
use std::fs::{self, DirBuilder, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, symlink};
use std::path::{Path, PathBuf};

use driftless_examples::Result;

use crate::entry::{Entry, Kind, Name};
use crate::wire::ChunkId;

/// Writes out a snapshot, into a directory that does not exist yet. `copy` appends chunks.
pub(crate) fn restore(
    id: ChunkId,
    root: &Path,
    mut copy: impl FnMut(&[ChunkId], &mut dyn Write) -> Result<()>,
) -> Result<()> {
    let (mut head, mut listing) = (Vec::new(), Vec::new());
    copy(&[id], &mut head)?;
    copy(&postcard::from_bytes::<Vec<ChunkId>>(&head)?, &mut listing)?;
    let entries: Vec<Entry> = postcard::from_bytes(&listing)?;

    let mut directories = HashSet::new();
    for Entry { name, kind, .. } in &entries {
        let path = within(root, name, &directories)?;
        let failed = |error| format!("cannot create {path:?}: {error}");
        match kind {
            Kind::Directory => {
                // Nobody else sees what is inside before it has its own mode.
                DirBuilder::new().mode(0o700).create(&path).map_err(failed)?;
                directories.insert(name.path());
            }
            Kind::File(ids) => copy(ids, &mut File::create_new(&path).map_err(failed)?)?,
            Kind::SymbolicLink(target) => symlink(target.path(), &path).map_err(failed)?,
            Kind::HardLink(first) => {
                fs::hard_link(within(root, first, &directories)?, &path).map_err(failed)?;
            }
        }
    }
    // A directory comes after what it holds, since its mode may close it.
    for Entry { name, attributes, .. } in entries.iter().rev() {
        let path = within(root, name, &directories)?;
        attributes.apply(&path).map_err(|error| format!("cannot restore {path:?}: {error}"))?;
    }
    Ok(())
}

/// A name must lie in a directory that this restore made, so neither `..` nor a link leads out.
fn within(root: &Path, name: &Name, directories: &HashSet<&Path>) -> Result<PathBuf> {
    let path = name.path();
    match (path.parent(), path.file_name()) {
        _ if path.as_os_str().is_empty() => Ok(root.into()),
        (Some(parent), Some(last)) if directories.contains(parent) => {
            Ok(root.join(parent).join(last))
        }
        _ => Err(format!("the snapshot names {path:?}, which is outside it").into()),
    }
}
