//! Backs up this project's own sources, changes them a little, and restores both snapshots.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use tempfile::tempdir;

use crate::ENGINES;
use crate::process::{Server, field, number, output};

const PROGRAM: &str = env!("CARGO_BIN_EXE_dedup_backup");

/// All that a restore must bring back of one name.
#[derive(Debug, PartialEq)]
struct Found {
    /// A file's bytes, or a link's target.
    content: Option<Vec<u8>>,
    mode_and_owner: [u32; 3],
    modified: SystemTime,
    /// The first name of the same file.
    first_name: PathBuf,
}

fn tree(root: &Path) -> BTreeMap<PathBuf, Found> {
    let (mut tree, mut first_names) = (BTreeMap::new(), BTreeMap::new());
    for found in walkdir::WalkDir::new(root).sort_by_file_name() {
        let path = found.unwrap().into_path();
        let (name, found) = (path.strip_prefix(root).unwrap(), path.symlink_metadata().unwrap());
        let target = path.read_link().ok().map(|target| target.into_os_string().into_vec());
        let found = Found {
            content: target.or_else(|| found.is_file().then(|| fs::read(&path).unwrap())),
            mode_and_owner: [found.mode(), found.uid(), found.gid()],
            modified: found.modified().unwrap(),
            first_name: first_names.entry(found.ino()).or_insert(name.to_owned()).clone(),
        };
        tree.insert(name.into(), found);
    }
    tree
}

fn bytes_in(dir: &Path) -> u64 {
    let paths = walkdir::WalkDir::new(dir).into_iter().map(|found| found.unwrap().into_path());
    paths.filter_map(|path| path.metadata().ok().filter(|it| it.is_file())).map(|it| it.len()).sum()
}

/// Adds what is not a plain file with a plain name.
fn add_oddities(root: &Path) {
    fs::write(root.join("empty"), "").unwrap();
    fs::write(root.join(OsStr::from_bytes(b"caf\xe9\n")), "not UTF-8").unwrap();
    fs::hard_link(root.join("large"), root.join("same as large")).unwrap();
    for (target, name) in [("large", "link"), ("nowhere", "dangling"), ("..", "up"), ("own", "own")]
    {
        symlink(target, root.join(name)).unwrap();
    }
    fs::create_dir(root.join("private")).unwrap();
    fs::write(root.join("private/run"), "#!/bin/sh\n").unwrap();
    // Only root may.
    let _ = chown(root.join("private/run"), Some(61001), Some(61002));
    for (name, mode) in [("private/run", 0o2750), ("private", 0o710), ("empty", 0o400)] {
        fs::set_permissions(root.join(name), Permissions::from_mode(mode)).unwrap();
    }
}

#[test]
fn a_second_backup_moves_little_more_than_the_change() {
    let sources = tree(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../crates"));
    for engine in ENGINES {
        let dir = tempdir().unwrap();
        let root = dir.path().join("tree");
        for (path, found) in &sources {
            match &found.content {
                Some(bytes) => fs::write(root.join(path), bytes).unwrap(),
                None => fs::create_dir(root.join(path)).unwrap(),
            }
        }
        let contents = sources.values().filter_map(|found| found.content.clone());
        let mut large: Vec<u8> = contents.flatten().collect();
        fs::write(root.join("large"), &large).unwrap();
        add_oddities(&root);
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

#[test]
fn the_repository_holds_each_chunk_once_and_the_next_backup_mends_a_damaged_one() {
    for engine in ENGINES {
        let dir = tempdir().unwrap();
        let (root, repository) = (dir.path().join("tree"), dir.path().join("repo"));
        fs::create_dir(&root).unwrap();
        let mut noise = vec![0; 40 << 20];
        blake3::Hasher::new().finalize_xof().fill(&mut noise);
        for name in ["one", "copy"] {
            fs::write(root.join(name), &noise).unwrap();
        }
        UnixListener::bind(root.join("socket")).unwrap();
        let server = Server::start(PROGRAM, &["serve", &format!("{engine}:repo")], dir.path());
        let run = |arguments: &[&str]| output(PROGRAM, arguments, dir.path());
        let backup = || run(&["backup", &server.address, "tree"]).unwrap();
        let first = backup();
        let distinct = number(&first, "distinct_bytes");
        assert_eq!((number(&first, "skipped"), distinct >> 20), (1, 40), "{first}");
        assert_eq!(bytes_in(&repository.join("packs")), distinct);
        let stored = bytes_in(&repository);
        assert!(stored * 10 <= distinct * 11, "{engine}: {stored} bytes for {distinct}");

        let pack = repository.join("packs/00000001");
        let mut bytes = fs::read(&pack).unwrap();
        bytes[1000] ^= 1;
        fs::write(pack, bytes).unwrap();
        let restore = |to| run(&["restore", &server.address, field(&first, "snapshot"), to]);
        assert!(restore("damaged").unwrap_err().contains("no sound chunk"));
        assert_eq!(number(&backup(), "sent"), 1);
        restore("mended").unwrap();
        assert!(fs::read(dir.path().join("mended/one")).unwrap() == noise);
    }
}
