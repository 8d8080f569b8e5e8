//! What a sync declines to move: equal values, refused records, and a mirror's mass deletes.

use driftless::{Error, Hooks, Mode, NoticeKind, Strategy};
use driftless_tests::{contents, key};

use crate::node::Node;
use crate::{both, pull, push};

const LARGE: usize = 100_000;

#[test]
fn the_same_value_under_two_versions_moves_only_the_version() {
    for newer_leads in [true, false] {
        let [older, newer] = [Node::new(), Node::new()];
        newer.clock.set(1);
        [&older, &newer].iter().for_each(|node| node.users.put("ada", [7; LARGE]).unwrap());
        let report =
            if newer_leads { newer.sync(&older, both()) } else { older.sync(&newer, both()) };
        assert_eq!((report.repaired(), report.changed()), (1, 0));
        assert!(report.bytes_sent() + report.bytes_received() < 1000);
        older.assert_level_with(&newer);
    }
}

#[test]
fn a_refused_record_is_reported_by_every_sync_and_fetched_by_one() {
    for (&strategy, picky_leads) in Strategy::ALL.iter().flat_map(|s| [(s, true), (s, false)]) {
        let [sender, picky] = Node::cluster(0..50);
        let is_short = |_: &[u8], value: Option<&[u8]>| value.is_none_or(|v| v.len() < LARGE);
        picky.users.set_hooks(Hooks::default().validator(is_short));
        let (client, server) = if picky_leads { (&picky, &sender) } else { (&sender, &picky) };
        sender.users.put("ada", [7; LARGE]).unwrap();
        let fetched = [(); 3].map(|()| {
            let options = both().strategy(strategy);
            let (report, refused) = client.sync_naming(server, options, NoticeKind::Refused);
            assert_eq!(
                (refused, report.refused(), report.in_sync()),
                (vec!["ada".into()], 1, false)
            );
            report.bytes_sent() + report.bytes_received() > LARGE as u64
        });
        assert_eq!(fetched, [true, false, false], "by {strategy}");

        sender.users.put("ada", "1815").unwrap();
        assert!(client.sync(server, both()).in_sync());
        picky.assert_level_with(&sender);
    }
}

#[test]
fn a_mirror_does_not_delete_more_than_half_unless_forced() {
    // Empty, too small by one, and as large but wrong.
    for source_keys in [0..0, 0..49, 51..151] {
        for source_leads in [true, false] {
            let [source, copy] = [(); 2].map(|()| Node::with_mode(Mode::Content));
            source.fill(source_keys.clone());
            copy.fill(0..100);
            let mirror = |force| match source_leads {
                true => source.try_sync(&copy, push().mirror(true).force(force)),
                false => copy.try_sync(&source, pull().mirror(true).force(force)),
            };
            let (before, error) = (contents(&copy.users), mirror(false).unwrap_err());
            assert!(matches!(error, Error::MirrorGuard { deletes: 51.., records: 100, .. }));
            assert_eq!(contents(&copy.users), before);
            assert!(mirror(true).unwrap().in_sync());
            copy.assert_level_with(&source);
        }
    }
}

#[test]
fn the_mirror_guard_counts_tombstones_as_deletes_and_lets_half_go() {
    let [source, copy] = Node::cluster(0..100);
    (0..51).for_each(|number| source.users.delete(key(number)).unwrap());
    let error = source.try_sync(&copy, push().mirror(true)).unwrap_err();
    assert!(matches!(error, Error::MirrorGuard { deletes: 51, .. }), "{error}");
    source.fill([50]);
    assert!(source.sync(&copy, push().mirror(true)).in_sync());
    copy.assert_level_with(&source);
}
