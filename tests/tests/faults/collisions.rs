//! Sketches are hints, and only the root is proof. These tests search for records that fool the
//! sketches, with the hashes of docs/format.md.

use std::collections::HashMap;
use std::hash::Hash;

use driftless::{Mode, NoticeKind, Side, Strategy};
use driftless_tests::{key, value};
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use crate::node::Node;
use crate::{both, push};

fn position(key: &[u8]) -> u32 {
    (xxh3_128_with_seed(key, 1) >> 96) as u32
}

/// The bits below the position in the id of a record without a version.
fn tag(key: &[u8], value: &[u8]) -> u64 {
    let hashes = [xxh3_128_with_seed(key, 1), xxh3_128_with_seed(value, 2)].map(u128::to_le_bytes);
    let content = xxh3_128_with_seed(hashes.as_flattened(), 3).to_le_bytes();
    let record = [&content[..], &[0; 8], &position(key).to_le_bytes(), &[1]].concat();
    xxh3_64_with_seed(&record, 6) >> 33
}

/// The first two numbers with the same hash.
fn collision<H: Eq + Hash>(hash: impl Fn(u64) -> H) -> (u64, u64) {
    let mut seen = HashMap::new();
    (0..).find_map(|number| Some((seen.insert(hash(number), number)?, number))).unwrap()
}

fn every_choice() -> impl Iterator<Item = Option<Strategy>> {
    Strategy::ALL.iter().copied().map(Some).chain([None])
}

fn pair(shared: u64) -> [Node; 2] {
    let nodes = [(); 2].map(|()| Node::with_mode(Mode::Content));
    nodes.iter().for_each(|node| node.fill(0..shared));
    nodes
}

#[test]
fn two_records_that_share_an_id_fail_the_proof_and_descent_finds_them() {
    let (first, second) = collision(|number| tag(b"twin", &value(number)));
    for (strategy, others) in every_choice().flat_map(|s| [0, 3, 60].map(|others| (s, others))) {
        let options = || strategy.map_or(both(), |forced| both().strategy(forced));
        let round_trips = [second, second + 1].map(|number| {
            let [a, b] = pair(300);
            a.fill(300..300 + others);
            a.users.put("twin", value(first)).unwrap();
            b.users.put("twin", value(number)).unwrap();
            let (report, changed) =
                a.sync_naming(&b, options().prefer(Side::Local), NoticeKind::Changed);
            assert_eq!((changed, report.pushed()), (vec![b"twin".to_vec()], others + 1));
            a.assert_level_with(&b);
            report.round_trips()
        });
        if strategy == Some(Strategy::Ibf) {
            assert!(round_trips[0] > round_trips[1], "these records no longer share an id");
        }
    }
}

#[test]
fn two_keys_at_one_position_stay_two_keys() {
    let (first, second) = collision(|number| position(&key(1000 + number)));
    let [first, second] = [first, second].map(|number| 1000 + number);
    for strategy in every_choice() {
        let [a, b] = pair(20);
        assert_eq!(a.users.partition_of(key(first)), a.users.partition_of(key(second)));
        a.fill([first]);
        b.fill([second]);
        let forced = |options: driftless::SyncOptions| {
            strategy.into_iter().fold(options, |all, s| all.strategy(s))
        };
        let report = a.sync(&b, forced(both()));
        assert_eq!((report.only_local(), report.only_peer(), report.changed()), (1, 1, 0));
        a.users.delete(key(first)).unwrap();
        a.sync(&b, forced(push().mirror(true)));
        assert_eq!((b.get(key(first)), b.get(key(second))), (None, Some(value(second))));
        a.assert_level_with(&b);
    }
}

#[test]
fn a_difference_just_past_what_the_first_message_holds_is_found_exactly() {
    for (ours, theirs) in
        (0..=12).flat_map(|ours| [(ours, 12 - ours), (ours, 9_u64.saturating_sub(ours))])
    {
        let [a, b] = pair(50);
        a.fill(100..100 + ours);
        b.fill(200..200 + theirs);
        let report = a.sync(&b, both());
        assert_eq!((report.pushed(), report.pulled()), (ours, theirs));
    }
}
