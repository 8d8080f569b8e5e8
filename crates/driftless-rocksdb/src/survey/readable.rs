//! Makes sure that the owner's RocksDB can read the tables that the linked one writes.

use std::path::Path;

use crate::disk::manifest::{Manifest, STATISTICS};
use crate::disk::names::Kind;
use crate::disk::options_file::OptionsFile;
use crate::disk::table::Table;
use crate::error::Error;

const ZLIB: &str = "kZlibCompression";
/// The first release that reads the linked one's default `format_version`, which is 7.
const READS_DEFAULT_FORMAT: (u32, u32) = (10, 4);

/// RocksDB takes no options for the column family of its statistics, and writes its default format.
pub(super) fn check_statistics(
    path: &Path,
    file: &OptionsFile,
    manifest: &Manifest,
) -> Result<(), Error> {
    if manifest.find(STATISTICS).is_none() || file.release() >= Some(READS_DEFAULT_FORMAT) {
        return Ok(());
    }
    let feature = format!(
        "the column family {STATISTICS:?} of persist_stats_to_disk, which driftless could write \
         only in a format that its owner cannot read: have the owner drop it"
    );
    Err(Error::Unsupported { path: path.into(), feature })
}

/// The options without zlib, if they name it and no table shows that the owner's zlib works.
///
/// That of rocksdict 0.3.29 does not. RocksDB then stores each block as it is, without a word, and
/// takes a compressed one for damage.
pub(super) fn without_unproved_zlib(
    path: &Path,
    file: &OptionsFile,
    manifest: &Manifest,
) -> Option<OptionsFile> {
    let mut settings = file.by_family.values().flatten().flat_map(|section| &section.settings);
    let mut tables = manifest.families.values().flat_map(|family| family.tables.keys());
    let is_proof = |&number| {
        Table::open(&Kind::Table.path(path, number))
            .and_then(Table::has_zlib_block)
            .unwrap_or(false)
    };
    if !settings.any(|(_, value)| value.contains(ZLIB)) || tables.any(is_proof) {
        return None;
    }
    let mut file = file.clone();
    for (_, value) in file.by_family.values_mut().flatten().flat_map(|one| &mut one.settings) {
        *value = value.replace(ZLIB, "kNoCompression");
    }
    Some(file)
}
