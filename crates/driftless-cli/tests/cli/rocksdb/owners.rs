//! Runs the programs that own databases, and looks at what driftless has done to those.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Run, Sandbox};

pub(crate) type Rows = BTreeMap<Vec<u8>, Vec<u8>>;

/// `ROWS` of `owner.py`, and with `has_newer` one more.
pub(super) fn rows(has_newer: bool) -> Rows {
    let row = |n| (format!("key{n:05}").into(), format!("value {n:05} ").repeat(8).into());
    (0..1000).map(row).chain(has_newer.then(|| ("newer".into(), "row".into()))).collect()
}

/// The rows in the lines of `ldb scan --hex`.
pub(super) fn printed(text: &str) -> Rows {
    let bytes = |text: &str| hex::decode(&text[2..]).unwrap();
    let pairs = text.lines().filter_map(|line| line.split_once(" : "));
    pairs.map(|(key, value)| (bytes(key), bytes(value))).collect()
}

impl Sandbox {
    /// Runs Python code after `owner.py`.
    pub(crate) fn try_python(&self, code: &str) -> Run {
        let packages = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../target/python");
        let code = format!("{}\n{code}", include_str!("owner.py"));
        Run::of(self.program("python3").arg("-").env("PYTHONPATH", packages), code.as_bytes())
    }

    /// Gives the rows that the code shows.
    #[track_caller]
    pub(crate) fn python(&self, code: &str) -> Rows {
        printed(&self.try_python(code).exits(0).text())
    }

    /// The shell splits the flags. Rows stay in the log unless a benchmark flushes them.
    pub(super) fn try_bench(&self, dir: &str, benchmarks: &str, flags: &str) -> Run {
        let usual = "--num=1000 --value_size=8 --seed=1";
        self.shell(&format!("db_bench --db={dir} --benchmarks={benchmarks} {usual} {flags}"))
    }

    #[track_caller]
    pub(crate) fn bench(&self, dir: &str, benchmarks: &str, flags: &str) {
        self.try_bench(dir, benchmarks, flags).exits(0);
    }

    /// What `ldb` reads, by the database's OPTIONS.
    #[track_caller]
    pub(crate) fn scan(&self, dir: &str) -> Rows {
        printed(&self.shell(&format!("ldb --db={dir} scan --hex")).exits(0).text())
    }

    /// What driftless reads in a replica.
    #[track_caller]
    pub(crate) fn exported(&self, dir: &str) -> Rows {
        let text = self.ok(&format!("export {dir} --format ldb --hex")).text();
        printed(&text.replace(" ==> ", " : "))
    }

    /// The files of a directory that have this in their names, in order.
    pub(super) fn files_named(&self, dir: &str, part: &str) -> Vec<PathBuf> {
        let has_part = |path: &PathBuf| path.file_name().unwrap().to_string_lossy().contains(part);
        self.files(dir).into_keys().filter(has_part).collect()
    }

    /// Replaces some text in a database's newest OPTIONS file.
    #[track_caller]
    pub(super) fn edit_options(&self, dir: &str, old: &str, new: &str) {
        let file = self.files_named(dir, "OPTIONS-").pop().unwrap();
        let text = fs::read_to_string(&file).unwrap();
        assert!(text.contains(old), "{old}");
        fs::write(file, text.replace(old, new)).unwrap();
    }

    /// Checks that a command fails with these phrases, and changes no file.
    #[track_caller]
    pub(crate) fn refuses(&self, line: &str, phrases: &[&str]) {
        let before = self.every_file();
        self.fails(line, phrases);
        assert!(self.every_file() == before, "{line} changed a file");
    }

    /// Checks that a plain database can be neither compared nor adopted.
    #[track_caller]
    pub(super) fn refuses_all(&self, dir: &str, phrases: &[&str]) {
        if !self.path("empty").exists() {
            self.ok("init empty --engine rocksdb");
            self.ok("detach empty");
        }
        self.refuses(&format!("diff {dir} empty"), phrases);
        self.refuses(&format!("adopt {dir}"), phrases);
    }
}

/// The counts of a `diff --json`: only in A, only in B, and changed.
pub(super) fn counts(run: &Run) -> [usize; 3] {
    let last = run.last();
    ["only_a", "only_b", "changed"]
        .map(|name| last.get(name).and_then(Value::as_u64).unwrap() as usize)
}
