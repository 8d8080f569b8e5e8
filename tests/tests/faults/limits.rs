//! Up to each stated limit things work, and past it they are refused with nothing changed.

use driftless::backend::MemoryBackend;
use driftless::limits::{MAX_COLLECTIONS, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES};
use driftless::{Error, Mode, NoticeKind, Remedy, Replica, Result, ServeOptions, SummaryKind};
use driftless_tests::{
    Conversation, Counting, Database, Engine, assert_clean, in_memory, key, sync_over_socket,
};

use crate::node::Node;
use crate::{both, push};

#[track_caller]
fn assert_too_large<T>(outcome: Result<T>, due: usize) {
    let error = outcome.err().expect("it was accepted");
    assert!(matches!(error, Error::TooLarge { limit, .. } if limit == due as u64), "{error}");
}

#[test]
fn a_value_of_64_mib_is_stored_and_synced_both_ways_on_every_engine() {
    let mut large = vec![0; 64 << 20];
    fastrand::Rng::with_seed(1).fill(&mut large);
    let mut source = in_memory();
    source.collection("users").unwrap().put("large", &large).unwrap();
    for &engine in Engine::ON_DISK {
        let (database, serving) = (Database::new(engine), ServeOptions::default());
        let (pushed, _) = sync_over_socket((&source, &both()), (&database.open(), &serving));
        source = in_memory();
        let (pulled, _) = sync_over_socket((&source, &both()), (&database.open(), &serving));
        assert_eq!((pushed.unwrap().pushed(), pulled.unwrap().pulled()), (1, 1));
        assert!(source.collection("users").unwrap().get("large").unwrap().unwrap() == large);
    }
}

#[test]
fn large_values_stream_and_are_applied_as_they_come() {
    const VALUE_BYTES: usize = 512 << 10;
    /// What a side may hold between reading it, sending it and applying it.
    const MAX_HELD: u64 = 16;
    let counting = Counting::new(MemoryBackend::new());
    let source = Replica::open(counting.clone()).unwrap();
    let users = source.collection("users").unwrap();
    (0..200).for_each(|number| users.put(key(number), vec![7; VALUE_BYTES]).unwrap());
    for source_leads in [true, false] {
        let copy = driftless_tests::Node::new(Mode::Versioned);
        let ends = if source_leads { [&source, &copy.replica] } else { [&copy.replica, &source] };
        let (mut sync, mut read) = (Conversation::new(ends[0], ends[1], &both()), 0);
        counting.take();
        while sync.step().is_none() {
            read += counting.take().data;
            let applied = copy.users.status().unwrap().records();
            // A scan may count a row or two that it did not keep.
            assert!(read / 2 <= applied + MAX_HELD, "{read} are read, and {applied} applied");
            assert!((sync.bytes() / VALUE_BYTES) as u64 <= applied + MAX_HELD);
        }
        assert_eq!(copy.users.status().unwrap().records(), 200);
    }
}

#[test]
fn a_key_value_name_or_sketch_past_its_limit_is_refused() {
    let driftless_tests::Node { replica, users } = &*Node::new();
    assert_too_large(users.put(vec![0; MAX_KEY_BYTES + 1], ""), MAX_KEY_BYTES);
    assert_too_large(users.delete(vec![0; MAX_KEY_BYTES + 1]), MAX_KEY_BYTES);
    assert_too_large(users.put("ada", vec![0; MAX_VALUE_BYTES + 1]), MAX_VALUE_BYTES);
    assert_too_large(replica.collection(&"x".repeat(MAX_NAME_BYTES + 1)), MAX_NAME_BYTES);
    let sketch = users.summary(SummaryKind::Ibf { capacity: u32::MAX });
    assert_too_large(sketch, driftless::limits::MAX_IBF_CAPACITY);
    let status = users.status().unwrap();
    assert_eq!((status.records(), status.tombstones()), (0, 0));
}

#[test]
fn the_longest_keys_and_names_sync_in_greater_bulk_than_one_pass_holds() {
    let (a, b, name) = (in_memory(), in_memory(), "x".repeat(MAX_NAME_BYTES));
    let long = a.collection(&name).unwrap();
    for number in 0..700 {
        let mut key = key(number);
        key.resize(MAX_KEY_BYTES, 0);
        long.put(key, "").unwrap();
    }
    assert_eq!(a.sync_with(&b, &both()).unwrap().pushed(), 700);
    assert_eq!(in_memory().sync_with(&b, &both()).unwrap().pulled(), 700);
    assert_clean(&b.collection(&name).unwrap());

    // No one pass sees half of the deletes.
    let error = in_memory().sync_with(&b, &push().mirror(true)).unwrap_err();
    assert!(matches!(error, Error::MirrorGuard { deletes: 700, .. }), "{error}");
    assert_eq!(b.collection(&name).unwrap().status().unwrap().records(), 700);
}

#[test]
fn a_row_that_is_too_large_to_send_is_reported_and_the_rest_syncs() {
    let (node, peer) = (Node::new(), Node::new());
    node.fill(0..5);
    node.disk.tamper("users", b"huge", Some(&vec![0; MAX_VALUE_BYTES + 1]));
    assert_eq!(node.verify(Remedy::Repair).len(), 1);
    let (report, too_large) = peer.sync_naming(&node, both(), NoticeKind::TooLarge);
    assert_eq!((report.pulled(), report.refused(), too_large), (5, 1, vec!["huge".into()]));
}

#[test]
fn one_collection_too_many_is_refused() {
    let replica = in_memory();
    (0..MAX_COLLECTIONS).for_each(|number| drop(replica.collection(&number.to_string()).unwrap()));
    assert_too_large(replica.collection("one more"), MAX_COLLECTIONS);
    replica.drop_collection("0").unwrap();
    replica.collection("one more").unwrap();
}
