//! Profiles, estimates and rankings.

use std::thread;

use driftless::{Error, Estimate, Mode, Profile, Replica, Scope, ServeOptions, Settings};
use driftless_tests::{Database, Engine, Node, fill, in_memory, key, socket_pair};

use crate::counted;

fn profile(replica: &Replica) -> Profile {
    replica.profile(&Scope::all()).unwrap()
}

fn estimate(ours: &Replica, theirs: &Replica) -> Estimate {
    profile(ours).compare(&profile(theirs)).unwrap()
}

/// A profile over a socket, and the bytes that it took both ways.
fn fetch(replica: &Replica, scope: &Scope, options: &ServeOptions) -> (Profile, u64) {
    let (near, far) = socket_pair();
    thread::scope(|threads| {
        let serving = threads.spawn(|| replica.serve(far, options).unwrap());
        let (profile, served) = (Profile::fetch(near, scope).unwrap(), serving.join().unwrap());
        (profile, served.bytes_sent() + served.bytes_received())
    })
}

/// Each peer's index and what it adds, best first.
fn ranking(ours: &Node, peers: &[Node]) -> Vec<(usize, u64)> {
    let peers: Vec<_> = peers.iter().map(|peer| profile(&peer.replica)).collect();
    let ranking = profile(&ours.replica).rank(&peers).unwrap();
    ranking.iter().map(|ranked| (ranked.peer(), ranked.adds())).collect()
}

#[test]
fn every_write_keeps_the_estimate_current_across_reopening() {
    let theirs = Node::holding(0..40_000);
    for &engine in Engine::ALL {
        let database = Database::new(engine);
        Node::on(database.open(), Mode::Content).fill(5..40_000);
        let ours = Node::on(database.open(), Mode::Content);
        let sides = || {
            let estimate = estimate(&ours.replica, &theirs.replica);
            (estimate.only_local(), estimate.only_peer())
        };
        assert_eq!(sides(), (0, 5));
        ours.users.put(key(9), "changed").unwrap();
        ours.users.delete(key(10)).unwrap();
        assert_eq!(sides(), (1, 7));
        ours.fill(0..20);
        assert_eq!(sides(), (0, 0));
    }
}

#[test]
fn estimates_are_close_from_one_difference_to_all() {
    const RECORDS: u64 = 30_000;
    let (ours, theirs) = (Node::holding(0..RECORDS), Node::holding(0..RECORDS));
    let (mut squares, mut done) = (Vec::new(), 0);
    for changed in (0..=RECORDS).filter(|changed| changed % 1500 == 0 || changed.is_power_of_two())
    {
        (std::mem::replace(&mut done, changed)..changed)
            .for_each(|number| theirs.users.put(key(number), "").unwrap());
        let (estimate, truth) = (estimate(&ours.replica, &theirs.replica), 2 * changed);
        if truth <= 50 {
            assert_eq!(estimate.difference(), truth);
            continue;
        }
        squares.push((estimate.difference() as f64 / truth as f64 - 1.0).powi(2));
        let shared = (RECORDS - changed) as f64;
        assert!((estimate.containment() - shared / RECORDS as f64).abs() < 0.06, "{changed}");
        assert!((estimate.resemblance() - shared / (RECORDS + changed) as f64).abs() < 0.06);
    }
    let error = (squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
    assert!(error < 0.11, "{error}");
}

#[test]
fn a_profile_reads_no_value_and_few_index_rows() {
    let (node, reads) = counted(0..100_000);
    assert_eq!(profile(&node.replica).entries(), 100_000);
    let reads = reads.take();
    assert!(reads.data == 0 && (448..700).contains(&reads.index), "{reads:?}");
}

#[test]
fn a_profile_takes_at_most_16_kb_whatever_the_collections() {
    let settings = Settings::new(Mode::Content).secret(b"a secret");
    for (collections, name_bytes, records) in [(1, 1, 50_000), (1000, 1, 20), (40, 255, 100)] {
        let replica = in_memory();
        for number in 0..collections {
            let collection =
                replica.create_collection(&format!("{number:0name_bytes$}"), &settings);
            fill(&replica, &collection.unwrap(), 0..records);
        }
        let (fetched, bytes) = fetch(&replica, &Scope::all(), &ServeOptions::default());
        assert!(bytes <= 16_000, "{bytes}");
        assert_eq!(fetched.entries(), collections * records);
        assert_eq!(profile(&replica).compare(&fetched).unwrap().difference(), 0);
    }
}

#[test]
fn collections_add_up_within_the_scope_that_both_sides_allow() {
    let (ours, theirs) = (in_memory(), in_memory());
    let put = |replica: &Replica, name, numbers| {
        let collection = replica.create_collection(name, &Settings::new(Mode::Content)).unwrap();
        fill(replica, &collection, numbers);
    };
    // The same records in another collection are other records.
    put(&ours, "a", 0..100);
    put(&theirs, "b", 0..100);
    put(&theirs, "c", 0..7);
    let against = |scope: Scope, options: ServeOptions| {
        let theirs = fetch(&theirs, &scope, &options).0;
        ours.profile(&scope).unwrap().compare(&theirs).unwrap().difference()
    };
    assert_eq!(against(Scope::all(), ServeOptions::default()), 207);
    assert_eq!(against(Scope::of(["c"]), ServeOptions::default()), 7);
    assert_eq!(against(Scope::of(["b", "c"]), ServeOptions::default().collections(["b"])), 100);
}

#[test]
fn other_settings_are_an_error() {
    let (ours, theirs) = (Node::new(Mode::Content), Node::new(Mode::Versioned));
    let error = profile(&ours.replica).rank(&[profile(&theirs.replica)]).unwrap_err();
    assert!(matches!(error, Error::SettingsMismatch { .. }), "{error}");
}

#[test]
fn far_peers_are_ranked_by_what_each_adds() {
    let peers = [0..8000, 0..9000, 20_000..23_000, 0..1000].map(Node::holding);
    let ranking = ranking(&Node::holding(0..2000), &peers);
    for ((peer, adds), expected) in ranking.iter().zip([(1, 7000), (2, 3000), (0, 0), (3, 0)]) {
        assert!(*peer == expected.0 && adds.abs_diff(expected.1) < 400, "{ranking:?}");
    }
}

#[test]
fn peers_too_near_for_a_sample_are_ranked_as_well() {
    let peers = [100_000..100_025, 100_000..100_030, 200_000..200_010, 0..0]
        .map(|extra| Node::holding((0..50_000).chain(extra)));
    assert_eq!(ranking(&Node::holding(0..50_000), &peers), [(1, 30), (2, 10), (0, 0), (3, 0)]);
}
