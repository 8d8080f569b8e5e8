//! Every option that RocksDB writes to an OPTIONS file, and what it bears on.
//!
//! The names are those of the linked release's `options/db_options.cc`, `options/cf_options.cc`
//! and `table/block_based/block_based_table_factory.cc`, and of earlier releases. A database with
//! any other option is refused, so a new release of RocksDB starts here.

use std::collections::HashMap;
use std::sync::LazyLock;

use Access::{Read, Write};
use Bearing::{Examined, Format, Limited, Process, Retired, Tuning};

pub(crate) const BYTE_ORDER: &str = "leveldb.BytewiseComparator";

/// What a database is opened for. Whatever bars reading bars writing too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Access {
    Read,
    Write,
}

/// The kind of section in which an option stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Level {
    Database,
    Family,
    Table,
}

impl Level {
    pub(crate) fn of_section(title: &str) -> Option<Self> {
        match title {
            "Version" | "DBOptions" => Some(Self::Database),
            "CFOptions" => Some(Self::Family),
            "TableOptions/BlockBasedTable" => Some(Self::Table),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Bearing {
    /// On speed and size alone. A writer keeps the owner's value, if the linked release takes it.
    Tuning,
    /// On what the owner finds in files that a writer leaves. The writer keeps it, or refuses.
    Format,
    /// On how the owner's process runs, logs or recovers, and not on the rows. It is never kept.
    Process,
    /// On nothing, since the linked release no longer has it or ignores it.
    Retired,
    /// On where rows lie or what they mean, in a way that depends on the other files too.
    Examined,
    /// On where rows lie or what they mean, unless it has one of a few values.
    Limited(Limit),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    /// The values, or names of plug-ins, that do no harm. No value at all never does.
    pub harmless: &'static [&'static str],
    /// What any other value bars.
    pub bars: Access,
    /// Completes "it uses", with `{}` for the value.
    pub feature: &'static str,
    /// Whether a writer keeps the value, as it does a [`Format`].
    pub is_kept: bool,
}

const fn only(harmless: &'static [&'static str], bars: Access, feature: &'static str) -> Bearing {
    Limited(Limit { harmless, bars, feature, is_kept: false })
}

const fn kept(harmless: &'static [&'static str], feature: &'static str) -> Bearing {
    Limited(Limit { harmless, bars: Write, feature, is_kept: true })
}

const NONE: &[&str] = &[];
const OFF: &[&str] = &["false"];

/// Names, between spaces, and what they bear on.
type Rows = &'static [(&'static str, Bearing)];

const DATABASE: Rows = &[
    // The log may lie elsewhere, and may hold transactions that are not yet committed.
    ("wal_dir allow_2pc", Examined),
    // This adds a column family, whose tables RocksDB always writes in its own default format.
    ("persist_stats_to_disk", Examined),
    ("wal_filter", only(NONE, Read, "the log filter {}")),
    ("best_efforts_recovery", only(OFF, Read, "best_efforts_recovery, which discards the log")),
    (
        "file_checksum_gen_factory",
        kept(&["FileChecksumGenCrc32cFactory"], "the file checksum generator {}"),
    ),
    (
        "allow_ingest_behind atomic_flush enforce_single_del_contracts track_and_verify_wals \
         track_and_verify_wals_in_manifest WAL_size_limit_MB WAL_ttl_seconds \
         write_dbid_to_manifest write_identity_file",
        Format,
    ),
    (
        "advise_random_on_open allow_fallocate bytes_per_sync compaction_readahead_size \
         db_write_buffer_size delayed_write_rate manifest_preallocation_size \
         max_background_compactions max_background_flushes max_background_jobs \
         max_file_opening_threads max_manifest_file_size max_manifest_space_amp_pct \
         max_subcompactions max_total_wal_size metadata_write_temperature strict_bytes_per_sync \
         table_cache_numshardbits use_fsync wal_bytes_per_sync wal_write_temperature \
         writable_file_max_buffer_size",
        Tuning,
    ),
    // Each record of the log says how it is framed and compressed.
    ("recycle_log_file_num wal_compression", Process),
    // These would lose or hide rows, or skip checks that tell of damage.
    (
        "avoid_flush_during_recovery avoid_flush_during_shutdown compaction_verify_record_count \
         flush_verify_memtable_count manual_wal_flush open_files_async paranoid_checks \
         unordered_write verify_sst_unique_id_in_manifest wal_recovery_mode",
        Process,
    ),
    // The info log and the statistics, which may be written outside the directory.
    (
        "allow_data_in_errors db_log_dir dump_malloc_stats enable_thread_tracking info_log_level \
         keep_log_file_num listeners log_file_time_to_roll max_log_file_size \
         statistics stats_dump_period_sec stats_history_buffer_size \
         stats_persist_period_sec",
        Process,
    ),
    (
        "allow_concurrent_memtable_write allow_mmap_reads allow_mmap_writes async_wal_precreate \
         avoid_unnecessary_blocking_io background_close_inactive_wals \
         bgerror_resume_retry_interval create_if_missing create_missing_column_families \
         daily_offpeak_time_utc db_host_id delete_obsolete_files_period_micros \
         enable_pipelined_write enable_write_thread_adaptive_yield \
         enforce_write_buffer_manager_during_recovery env error_if_exists fast_sst_open \
         follower_catchup_retry_count follower_catchup_retry_wait_ms \
         follower_refresh_catchup_period_ms is_fd_close_on_exec log_readahead_size \
         lowest_used_cache_tier max_bgerror_resume_count max_compaction_trigger_wakeup_seconds \
         max_open_files max_write_batch_group_size_bytes optimize_manifest_for_recovery \
         options_file_version prefix_seek_opt_in_only rate_limiter_bytes_per_sec \
         read_io_executor_threads reuse_manifest_on_open rocksdb_version \
         skip_stats_update_on_db_open two_write_queues use_adaptive_mutex \
         use_direct_io_for_compaction_reads use_direct_io_for_flush_and_compaction \
         use_direct_reads verify_manifest_content_on_close write_thread_max_yield_usec \
         write_thread_slow_yield_usec",
        Process,
    ),
    (
        "access_hint_on_compaction_start allow_os_buffer base_background_compactions \
         concurrent_prepare disableDataSync disable_data_sync experimental_allow_mempurge \
         experimental_mempurge_policy experimental_mempurge_threshold fail_if_options_file_error \
         new_table_reader_for_compaction_inputs preserve_deletes random_access_max_buffer_size \
         rate_limiter seq_per_batch skip_checking_sst_file_sizes_on_db_open \
         skip_log_error_on_recovery use_direct_writes",
        Retired,
    ),
];

const FAMILY: Rows = &[
    // The files tell whether there are merge operands, how many levels are in use, and whether
    // the log holds rows that a callback for updates in place would change.
    ("merge_operator num_levels inplace_update_support", Examined),
    ("comparator", only(&[BYTE_ORDER], Read, "the custom comparator {}")),
    ("table_factory", only(&["BlockBasedTable"], Read, "the table format {}")),
    ("compression_manager", only(NONE, Read, "the compression manager {}")),
    ("enable_blob_direct_write", only(OFF, Read, "enable_blob_direct_write")),
    // A filter acts when tables are rewritten, so reading does not need it.
    ("compaction_filter compaction_filter_factory", only(NONE, Write, "the compaction filter {}")),
    (
        "compaction_style",
        kept(
            &["kCompactionStyleLevel", "kCompactionStyleUniversal", "kCompactionStyleNone"],
            "FIFO compaction, which expires rows (compaction_style {})",
        ),
    ),
    ("disallow_memtable_writes", only(OFF, Write, "disallow_memtable_writes")),
    // The owner may rely on what its own collector notes in each table.
    (
        "table_properties_collectors",
        only(
            &["CompactOnDeletionCollector", "CompactForTieringCollector"],
            Write,
            "the table properties collector {}",
        ),
    ),
    (
        "blob_compression_type bottommost_compression cf_allow_ingest_behind compression \
         compression_per_level enable_blob_files level_compaction_dynamic_level_bytes \
         preclude_last_level_data_seconds preserve_internal_time_seconds",
        Format,
    ),
    // Outside FIFO compaction, `ttl` only says when a table is rewritten. Each table names the
    // prefix extractor of its filter, and scans do not use one.
    ("ttl prefix_extractor", Tuning),
    (
        "arena_block_size blob_compaction_readahead_size blob_compression_opts blob_file_size \
         blob_file_starting_level blob_garbage_collection_age_cutoff \
         blob_garbage_collection_force_threshold block_protection_bytes_per_key bloom_locality \
         bottommost_compression_opts bottommost_file_compaction_delay \
         compaction_options_universal compaction_pri compression_opts default_temperature \
         default_write_temperature disable_auto_compactions enable_blob_garbage_collection \
         hard_pending_compaction_bytes_limit last_level_temperature \
         level0_file_num_compaction_trigger level0_slowdown_writes_trigger \
         level0_stop_writes_trigger max_bytes_for_level_base max_bytes_for_level_multiplier \
         max_bytes_for_level_multiplier_additional max_compaction_bytes \
         max_sequential_skip_in_iterations max_write_buffer_number \
         memtable_prefix_bloom_size_ratio memtable_protection_bytes_per_key \
         memtable_whole_key_filtering min_blob_size min_write_buffer_number_to_merge \
         optimize_filters_for_hits paranoid_file_checks periodic_compaction_seconds \
         soft_pending_compaction_bytes_limit sst_partitioner_factory target_file_size_base \
         target_file_size_is_upper_bound target_file_size_multiplier verify_output_flags \
         write_buffer_size",
        Tuning,
    ),
    // These matter only beside an option that is refused: FIFO compaction, a comparator with
    // timestamps, or blobs that are written directly.
    (
        "compaction_options_fifo persist_user_defined_timestamps blob_direct_write_partitions \
         blob_direct_write_partition_strategy",
        Process,
    ),
    // Memtables are built anew from the log, and only the skip list can be scanned in order.
    (
        "experimental_mempurge_threshold inplace_update_num_locks max_successive_merges \
         max_write_buffer_size_to_maintain memtable memtable_avg_op_scan_flush_trigger \
         memtable_batch_lookup_optimization memtable_factory memtable_huge_page_size \
         memtable_insert_with_hint_prefix_extractor memtable_max_range_deletions \
         memtable_op_scan_flush_trigger memtable_veirfy_per_key_checksum_on_seek \
         memtable_verify_per_key_checksum_on_seek min_tombstones_for_range_conversion \
         strict_max_successive_merges",
        Process,
    ),
    (
        "blob_cache force_consistency_checks paranoid_memory_checks prepopulate_blob_cache \
         read_triggered_compaction_threshold report_bg_io_stats sample_for_compression \
         uncache_aggressiveness",
        Process,
    ),
    (
        "bottommost_temperature check_flush_compaction_key_order compaction_measure_io_stats \
         expanded_compaction_factor filter_deletes hard_rate_limit \
         ignore_max_compaction_bytes_for_input level_compaction_dynamic_file_size \
         max_grandparent_overlap_factor max_mem_compaction_level \
         max_write_buffer_number_to_maintain memtable_prefix_bloom_bits \
         memtable_prefix_bloom_huge_page_tlb_size memtable_prefix_bloom_probes \
         min_partial_merge_operands purge_redundant_kvs_while_flush \
         rate_limit_delay_max_milliseconds snap_refresh_nanos soft_rate_limit \
         source_compaction_factor verify_checksums_in_compaction",
        Retired,
    ),
];

const TABLE: Rows = &[
    ("format_version", kept(&["2", "3", "4", "5", "6", "7"], "the table format_version {}")),
    ("user_defined_index_factory", only(NONE, Write, "the table index {}")),
    ("use_udi_as_primary_index", only(OFF, Read, "use_udi_as_primary_index")),
    // A hash index needs the owner's prefix extractor. Each table says which kind it has.
    ("index_type", Examined),
    ("checksum separate_key_value_in_data_block", Format),
    (
        "block_align block_restart_interval block_size block_size_deviation \
         cache_index_and_filter_blocks cache_index_and_filter_blocks_with_high_priority \
         data_block_hash_table_util_ratio data_block_index_type decouple_partitioned_filters \
         detect_filter_construct_corruption enable_index_compression filter_policy \
         index_block_restart_interval index_block_search_type index_shortening \
         initial_auto_readahead_size max_auto_readahead_size metadata_block_size \
         metadata_cache_options num_file_reads_for_auto_readahead optimize_filters_for_memory \
         partition_filters pin_l0_filter_and_index_blocks_in_cache \
         pin_top_level_index_and_filter super_block_alignment_size \
         super_block_alignment_space_overhead_ratio uniform_cv_threshold use_delta_encoding \
         verify_compression whole_key_filtering",
        Tuning,
    ),
    (
        "block_cache fail_if_no_udi_on_open flush_block_policy_factory no_block_cache \
         prepopulate_block_cache read_amp_bytes_per_bit",
        Process,
    ),
    (
        "block_cache_compressed hash_index_allow_collision index_per_partition \
         reserve_table_builder_memory reserve_table_reader_memory skip_table_builder_flush",
        Retired,
    ),
];

fn entries() -> impl Iterator<Item = ((Level, &'static str), Bearing)> {
    let levels = [(Level::Database, DATABASE), (Level::Family, FAMILY), (Level::Table, TABLE)];
    levels.into_iter().flat_map(|(level, rows)| {
        rows.iter().flat_map(move |&(names, bearing)| {
            names.split_whitespace().map(move |name| ((level, name), bearing))
        })
    })
}

/// What an option bears on, if it is known.
pub(crate) fn bearing(level: Level, name: &str) -> Option<Bearing> {
    static BY_NAME: LazyLock<HashMap<(Level, &str), Bearing>> =
        LazyLock::new(|| entries().collect());
    BY_NAME.get(&(level, name)).copied()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    #[test]
    fn no_option_is_listed_twice() {
        let mut seen = HashSet::new();
        for (option, _) in super::entries() {
            assert!(seen.insert(option), "{option:?}");
        }
    }
}
