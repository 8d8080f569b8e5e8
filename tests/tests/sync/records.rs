//! Reading and writing one replica.

use std::ops::{Bound, ControlFlow};
use std::thread;

use driftless::{Batch, Error, Mode, ReplicaOptions, Settings};
use driftless_tests::{Database, Engine, assert_clean, assert_equal, contents, key, value};

use crate::{Node, both};

#[test]
fn ranges_honour_every_kind_of_bound() {
    for &engine in Engine::ALL {
        let database = Database::new(engine);
        let node = Node::on(database.open(), Mode::Versioned);
        node.fill(0..100);
        let (low, high) = (key(10), key(90));
        let cases = [
            (Bound::Unbounded, Bound::Unbounded, 0..100),
            (Bound::Included(&*low), Bound::Excluded(&*high), 10..90),
            (Bound::Excluded(&*low), Bound::Included(&*high), 11..91),
            (Bound::Included(&*high), Bound::Excluded(&*low), 0..0),
        ];
        for (start, end, numbers) in cases {
            let expected: Vec<_> = numbers.map(|number| (key(number), value(number))).collect();
            assert_eq!(
                node.users.iter((start, end)).map(Result::unwrap).collect::<Vec<_>>(),
                expected
            );
            let mut scanned = Vec::new();
            let visit = |key: &[u8], value: &[u8]| {
                scanned.push((key.to_vec(), value.to_vec()));
                ControlFlow::Continue(())
            };
            node.users.scan((start, end), visit).unwrap();
            assert_eq!(scanned, expected);
        }
    }
}

#[test]
fn empty_and_binary_keys_and_values_are_records_like_any() {
    for &engine in Engine::ALL {
        let database = Database::new(engine);
        let (a, b) = (Node::on(database.open(), Mode::Versioned), Node::new(Mode::Versioned));
        let records: [(&[u8], &[u8]); 3] =
            [(b"", b"empty key"), (b"\0", b""), (b"\xff\xff", b"\0\xff")];
        records.iter().for_each(|(key, value)| a.users.put(key, value).unwrap());
        assert_eq!(b.sync(&a, both()).pulled(), 3);
        assert_eq!(
            contents(&b.users),
            records.map(|(key, value)| (key.to_vec(), value.to_vec())).into()
        );
        assert_equal(&a.users, &b.users);
    }
}

#[test]
fn a_batch_with_one_bad_change_writes_nothing() {
    let (node, other) = (Node::new(Mode::Versioned), Node::new(Mode::Versioned));
    for bad in [&node, &other] {
        let mut batch = Batch::new();
        batch.put(&node.users, "good", "value");
        batch.put(&bad.users, vec![0; if std::ptr::eq(bad, &node) { 1 << 20 } else { 1 }], "value");
        assert!(matches!(
            node.replica.write(&batch),
            Err(Error::TooLarge { .. } | Error::Invalid { .. })
        ));
        assert!(contents(&node.users).is_empty() && contents(&other.users).is_empty());
    }
}

#[test]
fn a_collection_keeps_its_settings() {
    let database = Database::new(Engine::Sled);
    let settings = Settings::new(Mode::Content).secret(b"first");
    database.open().create_collection("chunks", &settings).unwrap();
    let replica = database.open();
    assert_eq!(replica.collection("chunks").unwrap().settings(), &settings);
    for other in [
        Settings::new(Mode::Content),
        Settings::new(Mode::Content).secret(b"second"),
        Settings::default(),
    ] {
        assert!(matches!(
            replica.create_collection("chunks", &other),
            Err(Error::SettingsMismatch { .. })
        ));
    }
}

#[test]
fn threads_that_write_the_same_keys_leave_exact_digests() {
    for &engine in Engine::ALL {
        let database = Database::new(engine);
        let node = Node::on(
            database.open_with(ReplicaOptions::default().checkpoint_interval(500)),
            Mode::Versioned,
        );
        thread::scope(|scope| {
            for seed in 0..4 {
                let (node, mut random) = (&node, fastrand::Rng::with_seed(seed));
                scope.spawn(move || {
                    for _ in 0..2000 {
                        match (random.u8(..8), random.u64(..50)) {
                            (0, number) => node.fill(number..number + 10),
                            (1 | 2, number) => node.users.delete(key(number)).unwrap(),
                            (_, number) => {
                                node.users.put(key(number), value(random.u64(..))).unwrap()
                            }
                        }
                    }
                });
            }
        });
        assert_clean(&node.users);
        let before = node.users.status().unwrap();
        drop(node);
        assert_eq!(database.open().collection("users").unwrap().status().unwrap(), before);
    }
}
