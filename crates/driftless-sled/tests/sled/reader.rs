//! `SledReader` shows what sled itself would, and changes nothing.

use std::ops::ControlFlow;

use driftless::backend::{Backend, KeyRange, Op};
use driftless_sled::{Error, SledBackend, SledReader, sled};
use fastrand::Rng;

use crate::support::{Rows, files_of, lay_out, plain_sled, rows_of, scratch};

const TREES: [&str; 3] = ["default", "users", "orders"];

/// Keys share starts of several lengths, which sled stores only once in a node.
fn any_key(random: &mut Rng) -> Vec<u8> {
    let start: &[u8] =
        [&b""[..], b"\0", b"user/", b"user/long/shared/start/", b"\xff"][random.usize(..5)];
    [start, &random.u16(..300).to_be_bytes()[random.usize(..3)..]].concat()
}

/// Changes the database and `model` alike, in ways that split, merge, move and free pages.
fn change(db: &sled::Db, model: &mut Rows, random: &mut Rng) {
    let name = TREES[random.usize(..TREES.len())];
    let tree = if name == "default" { sled::Tree::clone(db) } else { db.open_tree(name).unwrap() };
    let mut batch = sled::Batch::default();
    match random.u8(..40) {
        0 if name != "default" => {
            db.drop_tree(name).unwrap();
            model.retain(|(space, _), _| space != name);
        }
        0..4 => {
            let from = any_key(random);
            let doomed = |(space, key): &(String, Vec<u8>)| space == name && *key >= from;
            for ((_, key), _) in model.extract_if(.., |place, _| doomed(place)) {
                tree.remove(key).unwrap();
            }
        }
        kind => {
            for _ in 0..random.usize(1..20) {
                let length = if random.u8(..30) == 0 { 3000 } else { random.usize(..40) };
                let (key, value) = (any_key(random), vec![random.u8(..); length]);
                if kind % 2 == 0 {
                    batch.insert(&key[..], &value[..]);
                } else {
                    tree.insert(&key, &value[..]).unwrap();
                }
                model.insert((name.into(), key), value);
            }
            tree.apply_batch(batch).unwrap();
        }
    }
}

fn check_lookups(reader: &SledReader, model: &Rows, random: &mut Rng) {
    for name in reader.spaces().unwrap() {
        let space = reader.open_space(&name).unwrap();
        for _ in 0..30 {
            let (start, end) = (any_key(random), any_key(random));
            let expected = model.get(&(name.clone(), start.clone()));
            assert_eq!(reader.get(&space, &start).unwrap().as_ref(), expected);
            let mut keys = Vec::new();
            let mut visit = |key: &[u8], _: &[u8]| {
                keys.push(key.to_vec());
                ControlFlow::Continue(())
            };
            reader.scan(&space, KeyRange::between(&start, &end), &mut visit).unwrap();
            let is_within =
                |(space, key): &&(String, Vec<u8>)| *space == name && (&start..&end).contains(&key);
            assert!(model.keys().filter(is_within).map(|(_, key)| key).eq(&keys));
        }
    }
}

/// `DRIFTLESS_SEEDS` asks for more histories.
#[test]
fn it_reads_whatever_sled_wrote_and_so_does_the_backend() {
    let seeds = std::env::var("DRIFTLESS_SEEDS").map_or(6, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let (dir, mut model, random) = (scratch(), Rows::new(), &mut Rng::with_seed(seed));
        for _ in 0..6 {
            let db = plain_sled(dir.path());
            (0..random.usize(..120)).for_each(|_| change(&db, &mut model, random));
            drop(db);

            let reader = SledReader::open(&dir).unwrap_or_else(|error| panic!("{seed}: {error}"));
            let before = files_of(dir.path());
            assert!(rows_of(&reader).unwrap() == model, "seed {seed}");
            check_lookups(&reader, &model, random);
            drop(reader);
            assert!(files_of(dir.path()) == before, "seed {seed}");

            if random.bool() {
                let backend = SledBackend::open(&dir).unwrap();
                (0..random.usize(..120)).for_each(|_| change(backend.db(), &mut model, random));
                assert!(rows_of(&backend).unwrap() == model, "seed {seed}");
            }
        }
    }
}

#[test]
fn it_finds_the_same_end_as_sled_in_a_log_that_a_crash_tore() {
    let mut states = std::collections::BTreeSet::new();
    let (dir, random) = (scratch(), &mut Rng::with_seed(1));
    let db = plain_sled(dir.path());
    (0..10).for_each(|_| change(&db, &mut Rows::new(), random));
    drop(db);
    drop(SledReader::open(&dir).unwrap());
    let whole = files_of(dir.path());
    for _ in 0..40 {
        let mut files = whole.clone();
        let log = files.get_mut(std::path::Path::new("db")).unwrap();
        log.truncate(random.usize(..log.len()));
        let (ours, theirs) = (lay_out(&files), lay_out(&files));
        match SledReader::open(&ours) {
            Ok(reader) => {
                let rows = rows_of(&reader).unwrap();
                assert!(rows == rows_of(&SledBackend::from_db(plain_sled(theirs.path()))).unwrap());
                states.insert(rows);
            }
            // What is left refers to a segment or a blob that had been freed.
            Err(error) => assert!(matches!(error, Error::Damaged { .. }), "{error}"),
        }
    }
    assert!(states.len() > 3, "only {} states were compared", states.len());
}

#[test]
fn readers_share_a_database_and_refuse_to_change_it() {
    let dir = scratch();
    drop(SledBackend::open(&dir).unwrap());
    let [reader, _other] = [(); 2].map(|()| SledReader::open(&dir).unwrap());
    let space = reader.open_space("default").unwrap();
    let refusals = [
        reader.write(&[Op::Put { space: &space, key: b"k", value: b"v" }]),
        reader.open_space("new").map(drop),
        reader.drop_space("default"),
    ];
    for refusal in refusals {
        assert!(matches!(refusal.unwrap_err().downcast_ref(), Some(Error::ReadOnly { .. })));
    }
    assert!(sled::open(&dir).is_err(), "a writer must be kept out");
    assert!(matches!(SledReader::open(dir.path().join("blobs")), Err(Error::NotFound { .. })));
}
