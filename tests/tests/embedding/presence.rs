//! Which keys a peer has, and what it costs to find out.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use driftless::backend::MemoryBackend;
use driftless::limits::MAX_KEY_BYTES;
use driftless::{Error, Mode, RemoteCollection, Replica, ServeOptions, Settings, SyncOptions};
use driftless_tests::{Counting, Node, Reads, in_memory, key, socket_pair};

use crate::support::{on_pairs, remotely, with_remote};

fn keys(numbers: Range<u64>) -> Vec<Vec<u8>> {
    numbers.map(key).collect()
}

/// The keys of `local` that the peer shares, and those that it lacks.
fn split(local: &Node, peer: &Node) -> [BTreeSet<Vec<u8>>; 2] {
    let [mut shared, mut missing] = [(); 2].map(|()| BTreeSet::new());
    let counts = with_remote(peer, |remote| {
        [
            remote.each_shared(&local.users, |key| assert!(shared.insert(key.to_vec()))).unwrap(),
            remote.each_missing(&local.users, |key| assert!(missing.insert(key.to_vec()))).unwrap(),
        ]
    });
    assert_eq!(counts, [shared.len() as u64, missing.len() as u64]);
    [shared, missing]
}

#[test]
fn the_answer_is_exact_whichever_side_is_smaller() {
    on_pairs(Mode::Versioned, |large, small| {
        large.fill(0..3000);
        small.fill(2900..3050);
        // Neither a value nor a version matters, and a tombstone is no key.
        small.users.put(key(2950), "another value").unwrap();
        small.users.delete(key(0)).unwrap();
        large.users.delete(key(3000)).unwrap();
        let set = |numbers| keys(numbers).into_iter().collect::<BTreeSet<_>>();
        assert_eq!(split(large, small), [set(2900..3000), set(0..2900)]);
        assert_eq!(split(small, large), [set(2900..3000), set(3000..3050)]);

        let list = keys(0..4000);
        for (peer, held) in [(large, 0..3000), (small, 2900..3050)] {
            let expected: Vec<_> = (0..4000).map(|number| held.contains(&number)).collect();
            assert_eq!(with_remote(peer, |remote| remote.contains(&list).unwrap()), expected);
        }
    });
}

#[test]
fn a_list_may_be_empty_repeat_itself_and_hold_any_bytes() {
    on_pairs(Mode::Content, |peer, _| {
        let longest = vec![0xff; MAX_KEY_BYTES];
        [&b""[..], &longest].iter().for_each(|key| peer.users.put(key, "").unwrap());
        with_remote(peer, |remote| {
            assert_eq!(remote.contains(&[""; 0]).unwrap(), []);
            let list = [&b"\0"[..], b"", &longest, b"\0", b""];
            assert_eq!(remote.missing(&list).unwrap(), [b"\0"; 2]);
            let too_long = remote.contains(&[vec![0; MAX_KEY_BYTES + 1]]);
            assert!(matches!(too_long, Err(Error::TooLarge { .. })));
            assert_eq!(remote.contains(&[""]).unwrap(), [true]);
        });
    });
}

fn counted(numbers: Range<u64>) -> (Node, Counting<MemoryBackend>) {
    let backend = Counting::new(MemoryBackend::new());
    let node = Node::on(Replica::open(backend.clone()).unwrap(), Mode::Content);
    node.fill(numbers);
    // The index is then on the backend, where its reads are counted.
    node.replica.clone().close().unwrap();
    backend.take();
    (node, backend)
}

#[test]
fn the_cost_follows_the_smaller_side_and_no_value_is_read() {
    let ((large, large_reads), (small, small_reads)) =
        (counted(0..100_000), counted(99_500..100_500));
    // For each key of the smaller side. If that is the peer, it lists them first.
    const ASKING: u64 = 5;
    const LISTING: u64 = 4 + ASKING;
    for (local, peer, bytes, round_trips) in
        [(&small, &large, ASKING, 2), (&large, &small, LISTING, 3)]
    {
        with_remote(peer, |remote| {
            assert_eq!(remote.each_shared(&local.users, |_| {}).unwrap(), 500);
            assert!(remote.bytes_sent() + remote.bytes_received() < 1000 * bytes);
            assert_eq!(remote.round_trips(), round_trips);
        });
        for Reads { data, index } in [large_reads.take(), small_reads.take()] {
            assert!(data == 0 && (1..4000).contains(&index), "{data} values, {index} index rows");
        }
    }
    for (list, peer, bytes, missing) in
        [(99_500..100_500, &large, ASKING, 500), (0..100_000, &small, LISTING, 99_500)]
    {
        with_remote(peer, |remote| {
            assert_eq!(remote.missing(&keys(list)).unwrap().len(), missing);
            assert!(remote.bytes_sent() + remote.bytes_received() < 1000 * bytes);
        });
    }
    assert_eq!((large_reads.take().data, small_reads.take().data), (0, 0));
}

#[test]
fn more_keys_than_one_command_takes_are_each_answered_once() {
    let (large, small) = (Node::holding(0..150_000), Node::holding(80_000..151_000));
    let sizes = |sets: [BTreeSet<_>; 2]| sets.map(|set| set.len());
    assert_eq!(sizes(split(&large, &small)), [70_000, 80_000]);
    assert_eq!(sizes(split(&small, &large)), [70_000, 1000]);
    let list = keys(0..150_000);
    assert!(
        with_remote(&small, |remote| remote.missing(&list).unwrap())
            .into_iter()
            .eq(&list[..80_000])
    );
}

#[test]
fn writes_on_the_peer_do_not_disturb_the_answer_for_other_keys() {
    on_pairs(Mode::Content, |peer, _| {
        peer.fill(0..2000);
        let (is_done, list) = (AtomicBool::new(false), keys(1000..3000));
        let answers = thread::scope(|scope| {
            scope.spawn(|| {
                for round in (0..).take_while(|_| !is_done.load(SeqCst)) {
                    peer.users.put(key(5000 + round % 500), "").unwrap();
                    peer.users.delete(key(round % 1000)).unwrap();
                }
            });
            let answers = with_remote(peer, |remote| [(); 10].map(|()| remote.missing(&list)));
            is_done.store(true, SeqCst);
            answers
        });
        assert!(answers.into_iter().all(|missing| missing.unwrap().into_iter().eq(&list[1000..])));
    });
}

#[test]
fn asking_about_a_collection_that_the_peer_lacks_does_not_create_it() {
    let (replica, list) = (in_memory(), keys(0..1000));
    let (missing, served) =
        remotely((&replica, Default::default()), &Settings::default(), |remote| {
            let mut remote = remote.unwrap();
            [1, 1000].map(|count| remote.missing(&list[..count]).unwrap().len())
        });
    assert_eq!((missing, served.unwrap().strategy()), ([1, 1000], None));
    assert!(replica.collections().unwrap().is_empty());
}

#[test]
fn a_wrong_secret_or_mode_or_a_withheld_collection_is_an_error() {
    let (replica, secret) = (in_memory(), Settings::new(Mode::Content).secret(b"right"));
    replica.create_collection("users", &secret).unwrap().put("key", "").unwrap();
    let ask = |options, settings: &Settings| {
        remotely((&replica, options), settings, |remote| remote?.contains(&["key", "other"])).0
    };
    assert_eq!(ask(ServeOptions::default().read_only(true), &secret).unwrap(), [true, false]);
    for (options, settings, cause) in [
        (ServeOptions::default(), Settings::new(Mode::Content).secret(b"wrong"), "another secret"),
        (ServeOptions::default(), Settings::default().secret(b"right"), "its mode is content"),
        (ServeOptions::default().collections(["other"]), secret.clone(), "is not served"),
    ] {
        let error = ask(options, &settings).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    let local = Node::holding(0..1);
    let (unlike, _) = remotely((&replica, Default::default()), &secret, |remote| {
        remote?.each_shared(&local.users, |_| {})
    });
    assert!(matches!(unlike, Err(Error::SettingsMismatch { .. })));
}

#[test]
fn the_stream_can_carry_a_sync_afterwards() {
    let (local, peer) = (Node::holding(0..10), Node::holding(5..20));
    let (near, far) = socket_pair();
    thread::scope(|scope| {
        scope.spawn(|| {
            [(); 2].map(|()| peer.replica.serve(&far, &ServeOptions::default()).unwrap())
        });
        let mut remote = RemoteCollection::open(&near, "users", local.users.settings()).unwrap();
        assert_eq!((remote.records(), remote.each_missing(&local.users, |_| {}).unwrap()), (15, 5));
        remote.close().unwrap();
        assert_eq!(local.replica.sync(&near, &SyncOptions::default()).unwrap().repaired(), 15);
    });
}

#[test]
fn a_visitor_that_writes_more_than_a_view_remembers_still_meets_each_key_once() {
    let (local, peer) = (Node::holding(0..20_000), Node::holding(0..10));
    let mut seen = BTreeSet::new();
    let visit = |key: &[u8]| {
        if seen.is_empty() {
            for number in 0..600_u32 {
                let long = number.to_le_bytes().repeat(MAX_KEY_BYTES / 4);
                local.users.put(&long, "").and_then(|()| local.users.delete(&long)).unwrap();
            }
            local.users.status().unwrap();
        }
        assert!(seen.insert(key.to_vec()));
    };
    with_remote(&peer, |remote| remote.each_missing(&local.users, visit).unwrap());
    assert!(seen.into_iter().eq(keys(10..20_000)));
}
