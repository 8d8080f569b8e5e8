//! Backs up this project's own sources, changes them a little, and restores both snapshots.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::tempdir;

use crate::ENGINES;
use crate::process::{Server, field, number, output};

const PROGRAM: &str = env!("CARGO_BIN_EXE_dedup_backup");

/// Each file's bytes, and none for a directory.
fn tree(root: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let paths = walkdir::WalkDir::new(root).into_iter().map(|found| found.unwrap().into_path());
    let read = |path: &Path| path.is_file().then(|| fs::read(path).unwrap());
    paths.map(|path| (path.strip_prefix(root).unwrap().into(), read(&path))).collect()
}

#[test]
fn a_second_backup_moves_little_more_than_the_change() {
    let sources = tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates"));
    for engine in ENGINES {
        let dir = tempdir().unwrap();
        let root = dir.path().join("tree");
        for (path, bytes) in &sources {
            match bytes {
                Some(bytes) => fs::write(root.join(path), bytes).unwrap(),
                None => fs::create_dir(root.join(path)).unwrap(),
            }
        }
        let mut large: Vec<u8> = sources.values().flatten().flatten().copied().collect();
        fs::write(root.join("large"), &large).unwrap();
        fs::write(root.join("empty"), "").unwrap();
        let before = tree(&root);

        let serve = || Server::start(PROGRAM, &["serve", &format!("{engine}:repo")], dir.path());
        let run = |arguments: &[&str]| output(PROGRAM, arguments, dir.path());
        let server = serve();
        let backup = || run(&["backup", &server.address, "tree"]).unwrap();
        let (first, again) = (backup(), backup());
        assert_eq!(number(&first, "sent"), number(&first, "chunks"));
        assert_eq!(
            (field(&again, "snapshot"), number(&again, "sent")),
            (field(&first, "snapshot"), 0)
        );
        assert!(number(&again, "traffic") < 200 + 5 * number(&again, "chunks"), "{again}");

        // An insertion shifts all that follows it, and a copy adds nothing new.
        large.splice(large.len() / 2..large.len() / 2, *b"a new line\n");
        fs::write(root.join("large"), &large).unwrap();
        fs::write(root.join("copy of large"), &large).unwrap();
        let second = backup();
        assert!(number(&second, "sent") > 0, "{second}");
        assert!(number(&second, "traffic") < number(&first, "traffic") / 10, "{first}{second}");

        // What a backup reported is on disk, so it outlasts a kill.
        drop(server);
        let server = serve();
        for (printed, expected, to) in [(&first, before, "one"), (&second, tree(&root), "two")] {
            run(&["restore", &server.address, field(printed, "snapshot"), to]).unwrap();
            assert!(tree(&dir.path().join(to)) == expected, "snapshot {to} differs");
        }
        let over = run(&["restore", &server.address, field(&first, "snapshot"), "two"]);
        assert!(over.unwrap_err().contains("cannot create"));
        let unknown = run(&["restore", &server.address, &"0".repeat(64), "three"]);
        assert!(unknown.unwrap_err().contains("no sound chunk"));
    }
}
