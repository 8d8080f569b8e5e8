//! Merges the small tables that short visits leave.
//!
//! Each opening turns the last one's log into a table for each column family. RocksDB merges only
//! tables whose keys overlap, and a command may end before it has done even that.

use std::collections::BTreeMap;

use rocksdb::{BottommostLevelCompaction, CompactOptions, LiveFile};

use crate::disk::options_file::{OptionsFile, plug_ins};
use crate::handle::Db;

const SMALL_BYTES: usize = 1 << 20;
/// So many small tables side by side are merged.
const RUN: usize = 8;
/// Merging may rewrite so much for each small table. Beside larger ones, more must gather first.
const WORTH_BYTES: usize = 4 << 20;

pub(crate) fn merge_small_tables(
    db: &Db,
    file: Option<&OptionsFile>,
) -> Result<(), rocksdb::Error> {
    let mut by_family = BTreeMap::<_, Vec<_>>::new();
    for table in db.live_files()? {
        by_family.entry(table.column_family_name.clone()).or_default().push(table);
    }
    let mut options = CompactOptions::default();
    options.set_bottommost_level_compaction(BottommostLevelCompaction::Force);
    for (name, mut tables) in by_family {
        let Some(family) = db.cf_handle(&name) else { continue };
        let small_bytes = small_bytes(file, &name);
        let is_small = |table: &LiveFile| table.size < small_bytes;
        // In the first level, tables overlap and have no neighbours.
        tables.sort_by(|a, b| {
            let place = |table: &LiveFile| (table.level, table.level == 0 && is_small(table));
            (place(a), &a.start_key).cmp(&(place(b), &b.start_key))
        });
        let runs = tables.chunk_by(|a, b| a.level == b.level && is_small(a) && is_small(b));
        for run in runs.filter(|run| run.len() >= RUN) {
            // No key stands for the empty one.
            let start = run.iter().map(|table| table.start_key.as_deref()).min().flatten();
            let end = run.iter().map(|table| table.end_key.as_deref()).max().flatten();
            let overlapping = tables.iter().filter(|table| {
                table.start_key.as_deref() <= end && table.end_key.as_deref() >= start
            });
            if overlapping.map(|table| table.size).sum::<usize>() <= run.len() * WORTH_BYTES {
                db.compact_range_cf_opt(&family, start, Some(end.unwrap_or_default()), &options);
            }
        }
    }
    Ok(())
}

/// Where the owner wants small tables, merging would only make the same ones again.
fn small_bytes(file: Option<&OptionsFile>, family: &str) -> usize {
    let option = |key| file?.family_option(family, key);
    if option("sst_partitioner_factory").is_some_and(|value| plug_ins(value).next().is_some()) {
        return 0;
    }
    let target = option("target_file_size_base").and_then(|bytes| bytes.parse::<usize>().ok());
    target.map_or(SMALL_BYTES, |target| SMALL_BYTES.min(target / RUN))
}
