//! Seeded histories of an owner and its follower, which must end equal to a full scan.
//!
//! `DRIFTLESS_FOLLOW_SEEDS=FIRST..END` runs others than the usual few.

use std::ops::{ControlFlow, Range};

use driftless::{Error, Replica, SyncOptions};
use driftless_rocksdb::rocksdb::{WriteBatch, WriteOptions};
use fastrand::Rng;

use super::owner::{Owner, key, unlogged};
use super::{empty, roots, scanned};

const STEPS: usize = 60;
const KEYS: u32 = 300;
const NAMES: [&str; 2] = ["users", "orders"];
const OPTIONS: [&str; 8] = [
    "",
    "WAL_ttl_seconds=3600",
    "recycle_log_file_num=2;wal_recovery_mode=kPointInTimeRecovery",
    "avoid_flush_during_recovery=true;merge_operator=MaxOperator",
    "wal_compression=kZSTD;enable_blob_files=true;min_blob_size=4",
    "max_manifest_file_size=1;max_manifest_space_amp_pct=0",
    "atomic_flush=true;track_and_verify_wals_in_manifest=true",
    "allow_2pc=true;merge_operator={id=StringAppendOperator;delimiter=+}",
];

struct History {
    // The follower goes before the directory that holds both.
    follower: Option<Replica>,
    standby: Replica,
    owner: Owner,
    options: &'static str,
    random: Rng,
    told: Vec<String>,
}

impl History {
    fn value(&mut self) -> Vec<u8> {
        // A few are longer than a block of the log.
        let length = if self.random.u8(..100) == 0 { 40_000 } else { self.random.usize(..20) };
        vec![self.random.alphabetic() as u8; length]
    }

    fn range(&mut self) -> (u32, u32) {
        let start = self.random.u32(..KEYS);
        (start, start + self.random.u32(1..KEYS / 3))
    }

    fn write(&mut self, options: &WriteOptions) {
        for _ in 0..self.random.usize(1..6) {
            let mut batch = WriteBatch::default();
            for _ in 0..self.random.usize(1..12) {
                let name = self.random.choice(self.owner.families()).unwrap();
                let ((start, end), value, kind) =
                    (self.range(), self.value(), self.random.u8(..40));
                let family = self.owner.family(&name);
                match kind {
                    0 => batch.delete_range_cf(&family, key(start), key(end)),
                    1..4 => batch.merge_cf(&family, key(start), value),
                    4..12 => batch.delete_cf(&family, key(start)),
                    _ => batch.put_cf(&family, key(start), value),
                }
            }
            self.owner.db().write_opt(batch, options).unwrap();
        }
    }

    fn step(&mut self) -> &'static str {
        let name = self.random.choice(self.owner.families()).unwrap();
        let (start, end) = self.range();
        let recycles = self.options.contains("recycle");
        match self.random.u8(..44) {
            0..2 if !recycles => (self.write(&unlogged()), "write without the log").1,
            2..5 => (self.owner.db().flush_cf(&self.owner.family(&name)).unwrap(), "flush").1,
            5..7 => (self.owner.compact(&name), "compact").1,
            7..9 => {
                // Some lie beside all other keys, and so take no sequence number.
                let shift = self.random.u32(..4) * KEYS * self.told.len() as u32;
                let row = |number| (key(shift + number), self.random.bool().then(|| self.value()));
                let rows: Vec<_> = (start..end).step_by(3).map(row).collect();
                (self.owner.ingest(&name, rows), "ingest").1
            }
            9 => {
                let family = self.owner.family(&name);
                self.owner.db().delete_file_in_range_cf(&family, key(0), key(999_999)).unwrap();
                "delete files"
            }
            10..12 => {
                let (name, db) = (self.random.choice(NAMES).unwrap(), self.owner.db());
                match db.cf_handle(name).is_some() {
                    true => (db.drop_cf(name).unwrap(), "drop a column family").1,
                    false => (db.create_cf(name, &self.owner.options).unwrap(), "create one").1,
                }
            }
            12 => (self.owner.start(), "restart").1,
            13 if !recycles
                && !self.options.contains("track")
                && !self.options.contains("ZSTD") =>
            {
                (self.owner.lose_power(|bytes| self.random.u64(..=bytes)), "lose power").1
            }
            14 => (self.owner.back_up(), "back up").1,
            15 => (self.owner.restore(), "restore").1,
            16..19 => (drop(self.follower.take()), "stop the follower").1,
            19..21 => (self.cut_short(), "cut a catch-up short").1,
            21..25 | 26..32 => (self.check(), "check").1,
            25 => (self.install(), "install a snapshot").1,
            _ => (self.write(&WriteOptions::default()), "write").1,
        }
    }

    fn follower(&mut self) -> Replica {
        self.follower.get_or_insert_with(|| self.owner.follow()).clone()
    }

    fn cut_short(&mut self) {
        let mut steps = 0..self.random.usize(..6);
        let progress =
            |_| steps.next().map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()));
        let outcome = self.follower().catch_up_with(progress);
        assert!(matches!(outcome, Ok(()) | Err(Error::Cancelled)), "{outcome:?}");
    }

    fn check(&mut self) {
        let follower = self.follower();
        follower.catch_up().unwrap();
        assert_eq!(roots(&follower), roots(&scanned(&self.owner.path())));
    }

    fn install(&mut self) {
        let options = SyncOptions::default().snapshot(true).force(true);
        self.follower().sync_with(&self.standby, &options).unwrap();
        // A standby keeps an empty collection for a column family that was dropped.
        let filled = |replica| {
            roots(replica).into_iter().filter(|(_, (rows, _))| *rows > 0).collect::<Vec<_>>()
        };
        assert_eq!(filled(&self.standby), filled(&scanned(&self.owner.path())));
    }
}

impl Drop for History {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("with {:?}, after: {}", self.options, self.told.join(", "));
            self.owner.root.disable_cleanup(true);
            eprintln!("the files are in {:?}", self.owner.root.path());
        }
    }
}

fn seeds() -> Range<usize> {
    let Ok(text) = std::env::var("DRIFTLESS_FOLLOW_SEEDS") else { return 0..OPTIONS.len() };
    let (first, end) = text.split_once("..").expect("FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn whatever_the_owner_does_its_follower_ends_equal_to_a_scan() {
    for seed in seeds() {
        let options = OPTIONS[seed % OPTIONS.len()];
        let (owner, random) = (Owner::new(options), Rng::with_seed(seed as u64));
        let told = vec![format!("seed {seed}")];
        let mut history =
            History { follower: None, standby: empty(), owner, options, random, told };
        for _ in 0..STEPS {
            let step = history.step();
            history.told.push(step.into());
        }
        history.check();
        history.install();
    }
}
