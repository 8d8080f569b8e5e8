//! Taking driftless out of a database.

use driftless::backend::{Backend, META_SPACE};
use driftless::{Mode, Version, detach, is_tracked};
use driftless_tests::{Engine, assert_clean, key};

use crate::support::{adopted, numbered, plain, read_bare, with_backend};

#[test]
fn detaching_leaves_the_rows_and_takes_versions_and_tombstones() {
    for &engine in Engine::ON_DISK {
        let database = plain(engine, &numbered(0..100));
        let mut expected = with_backend!(engine, database.path(), |backend| read_bare(&backend));
        let node = adopted(&database, Mode::Versioned);
        node.users.delete(key(0)).unwrap();
        node.fill(100..200);
        drop(node);

        expected.insert("users".into(), numbered(1..200));
        with_backend!(engine, database.path(), |backend| for was_tracked in [true, false] {
            assert_eq!(is_tracked(&backend).unwrap(), was_tracked);
            detach(&backend).unwrap();
            assert_eq!(read_bare(&backend), expected);
        });

        let users = adopted(&database, Mode::Versioned).users;
        let versions = [0, 150].map(|number| users.version(key(number)).unwrap());
        assert_eq!(versions, [None, Some(Version::ZERO)]);
    }
}

#[test]
fn an_adoption_after_half_a_detach_inherits_nothing() {
    for &engine in Engine::ON_DISK {
        let database = plain(engine, &numbered(0..100));
        adopted(&database, Mode::Versioned).users.delete(key(0)).unwrap();
        with_backend!(engine, database.path(), |backend| backend.drop_space(META_SPACE).unwrap());

        let users = adopted(&database, Mode::Content).users;
        let status = users.status().unwrap();
        assert_eq!((status.records(), status.tombstones()), (99, 0));
        assert_clean(&users);
    }
}
