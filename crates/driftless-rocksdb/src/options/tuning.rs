//! The options of the column families that driftless creates.

use driftless::backend::{DEFAULT_SPACE, INDEX_SPACE, JOURNAL_SPACE, META_SPACE, OWN_SPACES};
use rocksdb::{
    BlockBasedOptions, Cache, DBCompactionStyle, DBCompressionType, Options, SliceTransform,
};

use crate::compat;
use crate::disk::manifest::Levels;
use crate::disk::options_file::OptionsFile;

/// The column family of a follower's own database that holds what is not its digests.
pub(crate) const LEDGER_SPACE: &str = "driftless.follower";

const MIB: usize = 1 << 20;
const CACHE_BYTES: usize = 128 * MIB;
const BLOOM_BITS_PER_KEY: f64 = 10.0;
/// RocksDB has read this table format since 6.6.
const PORTABLE_FORMAT_VERSION: &str = "5";
/// Lets a memtable start each insert's search where the last one ended.
const INSERT_HINT: &str = "memtable_insert_with_hint_prefix_extractor=rocksdb.CappedPrefix.1";

/// An index row's key begins with its collection and its position.
pub(crate) const INDEX_PREFIX_BYTES: usize = 8;
/// How an OPTIONS file says that filters are made of those.
pub(crate) const INDEX_PREFIXES: &str = "rocksdb.FixedPrefix.8";

/// What the column families of one database have in common.
pub(crate) struct Tuning {
    pub(crate) cache: Cache,
    /// The format of the default column family, which the database's owner is sure to read.
    format: String,
    compression: String,
    /// As many as the default column family has, since the owner may open all with its options.
    levels: Levels,
    largest_write_buffer: u64,
    /// RocksDB's snapshots do not hold where it changes rows in place, or writes out of order.
    pub(crate) has_snapshots: bool,
    /// Its reads go around the system's cache.
    pub(crate) reads_directly: bool,
    /// The index may have tables from release 1, whose filters hold only whole keys.
    filters_whole_keys: bool,
}

impl Tuning {
    pub(crate) fn new(file: Option<&OptionsFile>) -> Self {
        let table = |key| file.and_then(|file| file.table_option(DEFAULT_SPACE, key));
        let version = table("format_version").unwrap_or(PORTABLE_FORMAT_VERSION);
        let checksum = table("checksum").unwrap_or("kXXH3");
        let compression = file.and_then(|file| file.family_option(DEFAULT_SPACE, "compression"));
        let write_buffers = file.iter().flat_map(|file| {
            file.by_family
                .keys()
                .filter_map(|name| file.family_option(name, "write_buffer_size")?.parse().ok())
        });
        Self {
            cache: Cache::new_lru_cache(CACHE_BYTES),
            format: format!(
                "block_based_table_factory={{format_version={version};checksum={checksum}}}"
            ),
            compression: format!("compression={}", compression.unwrap_or("kLZ4Compression")),
            levels: file.map_or(Levels::USUAL, |file| file.levels(DEFAULT_SPACE)),
            largest_write_buffer: write_buffers.max().unwrap_or(0),
            reads_directly: file.is_some_and(|file| file.is_on("use_direct_reads")),
            filters_whole_keys: file.is_some_and(|file| {
                file.table_option(INDEX_SPACE, "whole_key_filtering") == Some("true")
            }),
            has_snapshots: file.is_none_or(|file| {
                let is_in_place = |name: &String| {
                    file.family_option(name, "inplace_update_support") == Some("true")
                };
                !file.is_on("unordered_write") && !file.by_family.keys().any(is_in_place)
            }),
        }
    }

    /// A cap on the log that a restart replays. RocksDB's own is several gigabytes, and one
    /// unflushed row in a quiet column family is enough to reach it.
    ///
    /// With the journal and the index, the log grows twice as fast as a collection's memtable. A
    /// lower cap is reached just as that is being flushed, and then stops all writes.
    pub(crate) fn max_log_bytes(&self) -> u64 {
        self.largest_write_buffer.max(64 * MIB as u64).saturating_mul(4)
    }

    pub(crate) fn options_for(&self, name: &str) -> Result<Options, rocksdb::Error> {
        self.options_with(name, self.levels)
    }

    /// For a column family that already has tables in so many levels.
    pub(crate) fn options_with(
        &self,
        name: &str,
        in_use: Levels,
    ) -> Result<Options, rocksdb::Error> {
        let (mut options, levels) = (Options::default(), self.levels.max(in_use));
        options.set_num_levels(levels.into());
        if levels == Levels(1) {
            // Level compaction would add a second.
            options.set_compaction_style(DBCompactionStyle::Universal);
        }
        let mut table = BlockBasedOptions::default();
        table.set_block_cache(&self.cache);
        if OWN_SPACES.contains(&name) {
            // Their rows are mostly hashes.
            options.set_compression_type(DBCompressionType::None);
        }
        // The crate has no setters for what follows in text. An older one goes without it, and
        // writes only what its own RocksDB reads.
        let more = match name {
            JOURNAL_SPACE => {
                // Most rows are trimmed before they reach a table. A cap on the trims in one
                // memtable keeps them cheap to sort out on opening.
                options.set_write_buffer_size(16 * MIB);
                options.set_max_write_buffer_number(4);
                options.set_level_zero_file_num_compaction_trigger(2);
                &format!("memtable_max_range_deletions=500;{INSERT_HINT}")
            }
            META_SPACE | LEDGER_SPACE => {
                // Each table replaces most of the one before.
                options.set_write_buffer_size(16 * MIB);
                options.set_max_write_buffer_number(4);
                options.set_level_zero_file_num_compaction_trigger(2);
                ""
            }
            INDEX_SPACE => {
                options.set_write_buffer_size(32 * MIB);
                options.set_max_write_buffer_number(4);
                // Rows come at random, so each compaction rewrites the whole of the next level.
                // Filters keep the tables cheap that wait for it.
                options.set_level_zero_file_num_compaction_trigger(8);
                options.set_level_zero_slowdown_writes_trigger(32);
                options.set_level_zero_stop_writes_trigger(48);
                options.set_max_bytes_for_level_base(256 * MIB as u64);
                // A new key is in no memtable and no table, and a position that a sync asks for is
                // mostly in one at most. Filters of positions serve both.
                options
                    .set_prefix_extractor(SliceTransform::create_fixed_prefix(INDEX_PREFIX_BYTES));
                table.set_whole_key_filtering(self.filters_whole_keys);
                options.set_memtable_prefix_bloom_ratio(0.02);
                table.set_bloom_filter(BLOOM_BITS_PER_KEY, false);
                // A seek ends by walking from a restart point.
                table.set_block_restart_interval(8);
                INSERT_HINT
            }
            _ => {
                // The cap on the log may seal a memtable while the last is still being flushed.
                options.set_max_write_buffer_number(3);
                table.set_bloom_filter(BLOOM_BITS_PER_KEY, false);
                &self.compression
            }
        };
        options.set_block_based_table_factory(&table);
        compat::with_text(&mut options, &format!("{};{more}", self.format)).unwrap_or(Ok(options))
    }
}
