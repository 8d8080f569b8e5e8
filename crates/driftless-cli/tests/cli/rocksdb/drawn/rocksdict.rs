//! rocksdict as an owner. Its rows are known from the writes that it is told to make.

use std::fmt::Write;

use fastrand::Rng;

use super::{Families, Owner, Traits, one_in, pick};
use crate::rocksdb::owners::printed;
use crate::support::Sandbox;

/// Statements on the options `o` and the table's options `t`. Choices stand between `<` and `>`.
const ORDINARY: &[&str] = &[
    "o.set_compression_type(DBCompressionType.<none|snappy|zlib|bz2|lz4|lz4hc|zstd>())",
    "o.set_bottommost_compression_type(DBCompressionType.<zlib|lz4|zstd>())",
    "o.set_compression_per_level([DBCompressionType.none(), DBCompressionType.<zlib|zstd>()])",
    "o.set_compression_options(-14, 3, 0, 2000); o.set_zstd_max_train_bytes(<0|20000>)",
    "t.set_format_version(<2|3|4|5|6>)",
    "t.set_checksum_type(ChecksumType.<no_checksum|crc32c|xxhash|xxhash64|xxh3>())",
    "t.set_block_size(<256|1024|65536>)",
    "t.set_block_restart_interval(<1|4>); t.set_index_block_restart_interval(<1|8>)",
    "t.set_bloom_filter(10, False)",
    "t.set_index_type(BlockBasedIndexType.two_level_index_search()); t.set_metadata_block_size(256)",
    "t.set_data_block_index_type(DataBlockIndexType.binary_and_hash())",
    "t.set_cache_index_and_filter_blocks(True)",
    "t.disable_cache()",
    "o.set_prefix_extractor(SliceTransform.<create_fixed_prefix|create_max_len_prefix>(2))",
    "o.set_num_levels(<2|3|4|10>)",
    "o.set_compaction_style(DBCompactionStyle.universal()); o.set_num_levels(<1|3|7>)",
    "o.set_level_compaction_dynamic_level_bytes(False)",
    "o.set_disable_auto_compactions(True)",
    "o.set_level_zero_file_num_compaction_trigger(<1|2>)",
    "o.set_write_buffer_size(65536)",
    "o.set_target_file_size_base(<4096|65536>); o.set_max_bytes_for_level_base(65536)",
    "o.set_enable_blob_files(True); o.set_min_blob_size(<0|50>); o.set_enable_blob_gc(<True|False>)",
    "o.set_recycle_log_file_num(<1|3>)",
    "o.set_wal_recovery_mode(DBRecoveryMode.<absolute_consistency|tolerate_corrupted_tail_records|skip_any_corrupted_record>())",
    "o.set_wal_ttl_seconds(1000)",
    "o.set_max_total_wal_size(100000)",
    "o.set_atomic_flush(True)",
    "o.set_allow_ingest_behind(True); o.set_compaction_style(DBCompactionStyle.universal())",
    "o.set_allow_mmap_reads(True)",
    "o.set_allow_mmap_writes(True)",
    "o.set_paranoid_checks(False)",
    "o.set_max_open_files(20)",
    "o.set_max_manifest_file_size(500)",
    "o.set_db_log_dir('info')",
    "o.set_row_cache(Cache(100000))",
    "o.set_unordered_write(True)",
    "o.add_compact_on_deletion_collector_factory(100, 10, 0.5)",
    "o.set_memtable_factory(MemtableFactory.vector()); o.set_allow_concurrent_memtable_write(False)",
];

/// Statements, and the words with which driftless may refuse their database.
const UNUSUAL: &[(&str, &str)] = &[
    ("o.set_compaction_style(DBCompactionStyle.fifo()); o.set_num_levels(1)", "FIFO"),
    ("o.set_db_paths([DBPath('tables', 1 << 30)])", "db_paths"),
    ("o.set_db_paths([DBPath('db', 1), DBPath('tables', 1 << 30)])", "db_paths"),
    ("o.set_inplace_update_support(True); o.set_allow_concurrent_memtable_write(False)", "inplace"),
];

const FAMILIES: [&str; 3] = ["default", "users", "odd: #1"];

pub(super) struct Rocksdict {
    /// Python code that leaves the options in `o`.
    options: String,
    has_entities: bool,
    traits: Traits,
}

fn choose(random: &mut Rng, statement: &str) -> String {
    let one = |part: &str| match part.split_once('>').filter(|(choices, _)| choices.contains('|')) {
        Some((choices, rest)) => {
            pick(random, &choices.split('|').collect::<Vec<_>>()).to_owned() + rest
        }
        None => part.into(),
    };
    statement.split('<').map(one).collect::<String>() + "\n"
}

fn literal(bytes: &[u8]) -> String {
    format!("b\"{}\"", bytes.escape_ascii())
}

impl Rocksdict {
    pub(super) fn draw(random: &mut Rng) -> Self {
        let mut options = "o, t = options(), BlockBasedOptions()\n".to_owned();
        let mut traits = Traits { takes_new_families: true, ..Traits::default() };
        for _ in 0..random.usize(..10) {
            let drawn = pick(random, ORDINARY);
            options += &choose(random, drawn);
        }
        if one_in(random, 10) {
            let (unusual, excuse) = pick(random, UNUSUAL);
            options += &format!("{unusual}\n");
            traits.excuses.push(excuse);
        }
        traits.has_wal_dir = one_in(random, 8);
        options += if traits.has_wal_dir { "o.set_wal_dir(os.path.abspath('wal'))\n" } else { "" };
        let has_entities = one_in(random, 12);
        traits.excuses.extend(has_entities.then_some("wide-column"));
        Self { options: options + "o.set_block_based_table_factory(t)\n", has_entities, traits }
    }

    /// Code that makes some writes to the column family `f`, which are made to `rows` too.
    fn writes(&self, random: &mut Rng, rows: &mut super::Rows) -> String {
        let key = |random: &mut Rng| format!("{:x}", random.u32(0x100..0x500)).into_bytes();
        match random.u8(..10) {
            0 => "f.flush()\n".into(),
            1 => "f.compact_range(None, None)\n".into(),
            2 if !self.options.contains("row_cache") => {
                let mut ends = [key(random), key(random)];
                ends.sort();
                rows.retain(|key, _| !(&ends[0]..&ends[1]).contains(&key));
                format!("f.delete_range({}, {})\n", literal(&ends[0]), literal(&ends[1]))
            }
            3 => {
                let keys = (0..100).map(|_| key(random)).inspect(|key| drop(rows.remove(key)));
                keys.map(|key| format!("del f[{}]\n", literal(&key))).collect()
            }
            _ => (0..random.usize(..300)).fold(String::new(), |mut code, _| {
                let (key, word) = (key(random), random.u32(..).to_le_bytes());
                let times = if one_in(random, 200) { 10_000 } else { random.usize(..40) };
                writeln!(code, "f[{}] = {} * {times}", literal(&key), literal(&word)).unwrap();
                rows.insert(key, word.repeat(times));
                code
            }),
        }
    }
}

impl Owner for Rocksdict {
    fn write(&self, here: &Sandbox, random: &mut Rng) -> Option<Families> {
        let names = &FAMILIES[..random.usize(1..=FAMILIES.len())];
        let mut rows: Families = names.iter().map(|&name| (name.into(), [].into())).collect();
        let mut code = format!(
            "{}o.create_missing_column_families(True)\n\
             db = Rdict('db', o, {{name: o for name in {names:?}}})\n",
            self.options
        );
        for _ in 0..random.usize(..16) {
            let name = pick(random, names);
            code += &format!("f = db.get_column_family({name:?})\n");
            code += &self.writes(random, rows.get_mut(name).unwrap());
        }
        if self.has_entities {
            code += "db.put_entity(b'ada', [b'', b'city'], [b'1815', b'London'])\n";
        }
        let ending = pick(random, &["f = None; db.close()", "crash(db)"]);
        eprintln!("{}{ending}", self.options);
        let run = here.try_python(&(code + ending));
        eprint!("{}", run.stderr());
        // A mistake in the code would otherwise keep an option from ever being tried.
        assert!(
            !["AttributeError", "NameError", "TypeError"]
                .iter()
                .any(|name| run.stderr().contains(name))
        );
        run.output.status.success().then_some(rows)
    }

    fn read(&self, here: &Sandbox, names: &[&str], by_own_options: bool) -> Families {
        let open = match by_own_options {
            true => "Rdict('db', o, {name: o for name in Rdict.list_cf('db')})",
            false => "by_latest_options('db')",
        };
        let code = format!(
            "{}db, whole = {open}, ReadOptions()\nwhole.set_total_order_seek(True)\n\
             for name in {names:?}:\n \
                 f = db.get_column_family(name)\n \
                 rows = dict(f.items(read_opt=whole))\n \
                 assert all(f[key] == value for key, value in rows.items())\n \
                 show(rows)\n print('next')\n\
             f = None; db.close()",
            self.options
        );
        let text = here.try_python(&code).exits(0).text();
        names.iter().map(|&name| name.into()).zip(text.split("next").map(printed)).collect()
    }

    fn traits(&self) -> &Traits {
        &self.traits
    }
}
