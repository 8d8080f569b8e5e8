//! A sync that is cut keeps what it applied, and the next moves only the rest.

use driftless::{Error, Strategy};
use driftless_tests::{assert_clean, key};

use crate::node::Node;
use crate::{both, pull, push};

#[test]
fn a_sync_cut_at_any_step_leaves_sound_replicas_and_the_next_moves_the_rest() {
    let [a, b] = Node::cluster(0..100);
    a.fill(100..130);
    b.fill(200..220);
    (0..10).for_each(|number| b.users.delete(key(number)).unwrap());
    for &strategy in Strategy::ALL {
        for steps in 0.. {
            let [a, b] = [&a, &b].map(|node| node.start_from(node.disk.image(0)));
            if a.begin(&b, both().strategy(strategy)).advance(steps).is_some() {
                assert!(steps > 4);
                break;
            }
            let entries = |node: &Node| node.users.status().unwrap();
            let lacking =
                [entries(&a), entries(&b)].map(|has| 150 - has.records() - has.tombstones());
            let deletes = 10 - entries(&a).tombstones();
            let report = a.sync(&b, both());
            assert_eq!([report.pulled(), report.pushed()], [lacking[0] + deletes, lacking[1]]);
            a.assert_level_with(&b);
        }
    }
}

#[test]
fn most_of_what_crossed_before_a_cut_does_not_cross_again() {
    const RECORDS: u64 = 10_000;
    const VALUE_BYTES: usize = 1000;
    let source = Node::new();
    (0..RECORDS).for_each(|number| source.users.put(key(number), [7; VALUE_BYTES]).unwrap());
    for source_leads in [true, false] {
        let copy = Node::new();
        let begin =
            || if source_leads { source.begin(&copy, push()) } else { copy.begin(&source, pull()) };
        let mut first = begin();
        while first.bytes() < 8_000_000 {
            assert!(first.step().is_none());
        }
        drop(first);
        assert_clean(&copy.users);
        let rest = RECORDS - copy.records();
        assert!((1..RECORDS / 2).contains(&rest), "{rest} are left");

        let report = begin().finish().unwrap();
        assert_eq!(report.repaired(), rest);
        assert!(
            report.bytes_sent() + report.bytes_received() < (rest * VALUE_BYTES as u64) * 3 / 2
        );
        copy.assert_level_with(&source);
    }
}

#[test]
fn a_collection_that_is_dropped_during_a_sync_fails_only_that_sync() {
    for (steps, client_drops) in (1..8).flat_map(|steps| [(steps, true), (steps, false)]) {
        let [a, b] = Node::cluster(0..20);
        a.fill(100..120);
        b.fill(200..220);
        let (mut sync, dropper) = (a.begin(&b, both()), if client_drops { &a } else { &b });
        if sync.advance(steps).is_some() {
            continue;
        }
        dropper.replica.drop_collection("users").unwrap();
        match sync.finish() {
            Ok(_) | Err(Error::UnknownCollection { .. }) => {}
            Err(error) => assert!(error.to_string().contains("no collection named"), "{error}"),
        }
        let again = dropper.replica.collection("users").unwrap();
        assert_eq!(again.status().unwrap().records(), 0);
        assert!(a.sync(&b, both()).in_sync());
        assert_clean(&again);
    }
}
