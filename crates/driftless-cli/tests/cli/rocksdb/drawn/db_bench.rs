//! `db_bench` as an owner. Its rows are what `ldb` reads in them before driftless comes.

use fastrand::Rng;

use super::{Families, Owner, Traits, one_in, pick};
use crate::rocksdb::owners::printed;
use crate::support::Sandbox;

/// Each is drawn or not. A choice among `|` follows the last `=`.
const ORDINARY: &[&str] = &[
    "--compression_type=none|snappy|zlib|bzip2|lz4|lz4hc|zstd",
    "--compression_type=zlib|lz4|zstd --compression_max_dict_bytes=2000",
    "--min_level_to_compress=1|2",
    "--format_version=2|3|4|5",
    "--checksum_type=0|1|2|3|4",
    "--block_size=256|1024|65536",
    "--block_restart_interval=1|4",
    "--index_block_restart_interval=2|16",
    "--enable_index_compression=false",
    "--index_with_first_key",
    "--use_data_block_hash_index",
    "--bloom_bits=10",
    "--bloom_bits=10 --use_ribbon_filter",
    "--bloom_bits=10 --partition_index_and_filters --metadata_block_size=256",
    "--prefix_size=4|8 --whole_key_filtering=true|false",
    "--prefix_size=8 --use_hash_search",
    "--num_levels=2|3|4|10",
    "--compaction_style=1",
    "--compaction_style=1 --num_levels=1",
    "--level_compaction_dynamic_level_bytes",
    "--disable_auto_compactions",
    "--write_buffer_size=65536",
    "--target_file_size_base=4096|65536 --max_bytes_for_level_base=65536",
    "--enable_blob_files --min_blob_size=0|50 --blob_compression_type=none|zlib|zstd",
    "--enable_blob_files --enable_blob_garbage_collection",
    "--wal_compression=zstd",
    "--wal_ttl_seconds=1000",
    "--manual_wal_flush",
    "--track_and_verify_wals_in_manifest",
    "--avoid_flush_during_recovery",
    "--unordered_write --enable_pipelined_write=false",
    "--memtablerep=vector --allow_concurrent_memtable_write=false",
    "--mmap_read",
    "--file_checksum",
    "--open_files=20",
    "--batch_size=10|100",
    "--value_size=0|100|1000",
    "--key_size=8|40",
    "--writes_per_range_tombstone=200 --range_tombstone_width=20 --max_num_range_tombstones=3",
    "--preserve_internal_time_seconds=1000",
    "--transaction_db",
    "--optimistic_transaction_db",
];

/// Flags, and the words with which driftless may refuse their database.
const UNUSUAL: &[(&str, &str)] = &[
    ("--use_plain_table --prefix_size=4 --mmap_read", "table format"),
    ("--use_cuckoo_table --mmap_read", "table format"),
    ("--compaction_style=2 --num_levels=1 --fifo_compaction_max_table_files_size_mb=99", "FIFO"),
    ("--use_keep_filter", "compaction filter"),
    ("--inplace_update_support --allow_concurrent_memtable_write=false", "inplace_update"),
    ("--use_uint64_comparator --key_size=8", "comparator"),
    ("--persist_stats_to_disk", "persist_stats_to_disk"),
    ("--use_blob_db", "BlobDB"),
];

/// Flags under which RocksDB 7.8 fails by itself.
const FAULTY: [[&str; 2]; 2] = [
    // db_bench deadlocks on a new database.
    ["--unordered_write", "--manual_wal_flush"],
    // `ldb scan` prints freed memory.
    ["--merge_operator=max", "--enable_blob_files"],
];

const OPERATORS: &[&str] = &["put", "max", "bytesxor", "stringappend", "stringappendtest"];
const WRITES: &[&str] = &["overwrite", "deleterandom", "updaterandom", "flush", "compact"];

pub(super) struct DbBench {
    flags: String,
    merges: bool,
    families: usize,
    traits: Traits,
}

fn choose(random: &mut Rng, flags: &str) -> String {
    let one = |flag: &str| match flag.split_once('=') {
        Some((name, values)) => {
            format!(" {name}={}", pick(random, &values.split('|').collect::<Vec<_>>()))
        }
        None => format!(" {flag}"),
    };
    flags.split(' ').map(one).collect()
}

impl DbBench {
    pub(super) fn draw(random: &mut Rng) -> Self {
        let (mut flags, mut traits) = (String::new(), Traits::default());
        for _ in 0..random.usize(..10) {
            let drawn = pick(random, ORDINARY);
            flags += &choose(random, drawn);
        }
        if one_in(random, 8) {
            let (unusual, excuse) = pick(random, UNUSUAL);
            flags += &choose(random, unusual);
            traits.excuses.push(excuse);
        }
        traits.has_wal_dir = one_in(random, 8);
        flags += if traits.has_wal_dir { " --wal_dir=$PWD/wal" } else { "" };
        let merges = one_in(random, 4);
        if merges {
            flags += &format!(" --merge_keys=200 --merge_operator={}", pick(random, OPERATORS));
        }
        let families = pick(random, &[1, 1, 3]);
        Self {
            flags: format!("{flags} --num_column_families={families}"),
            merges,
            families,
            traits,
        }
    }

    fn scan(here: &Sandbox, names: &[&str]) -> Option<Families> {
        let scan = |&name: &&str| {
            let run = here.shell(&format!("ldb --db=db --column_family={name} scan --hex"));
            eprint!("{}", run.stderr());
            run.output.status.success().then(|| (name.into(), printed(&run.text())))
        };
        names.iter().map(scan).collect()
    }
}

impl Owner for DbBench {
    fn write(&self, here: &Sandbox, random: &mut Rng) -> Option<Families> {
        if FAULTY.iter().any(|flags| flags.iter().all(|flag| self.flags.contains(flag))) {
            return None;
        }
        for opening in 0..random.usize(1..=2) {
            let mut benchmarks = vec![if opening == 0 { "fillrandom" } else { "overwrite" }];
            for _ in 0..random.usize(..5) {
                let merges = self.merges && random.bool();
                benchmarks.push(if merges { "mergerandom" } else { pick(random, WRITES) });
            }
            let flags = format!("{} --use_existing_db={}", self.flags, opening > 0);
            eprintln!("db_bench --benchmarks={} {flags}", benchmarks.join(","));
            here.try_bench("db", &benchmarks.join(","), &flags)
                .output
                .status
                .success()
                .then_some(())?;
        }
        let names = ["default", "column_family_name_000001", "column_family_name_000002"];
        let rows = Self::scan(here, &names[..self.families]);
        // What not even `ldb` reads has to be refused.
        rows.or_else(|| {
            (!self.traits.excuses.is_empty()).then(|| [("default".into(), [].into())].into())
        })
    }

    fn read(&self, here: &Sandbox, names: &[&str], by_own_options: bool) -> Families {
        if by_own_options {
            here.bench("db", "readseq,compact", &format!("{} --use_existing_db", self.flags));
        }
        Self::scan(here, names).expect("ldb reads the database")
    }

    fn traits(&self) -> &Traits {
        &self.traits
    }
}
