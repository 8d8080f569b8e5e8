//! Syncs of replicas with many collections, or with different ones.

use driftless::{Error, Mode, Replica, Report, ServeOptions, Settings, SyncOptions};
use driftless_tests::{Conversation, assert_equal, fill, in_memory, sync_over_socket};

use crate::{both, found, pull, push};

fn with(names: &[&str]) -> Replica {
    let replica = in_memory();
    for name in names {
        replica
            .create_collection(name, &Settings::new(Mode::Content))
            .unwrap()
            .put("key", name)
            .unwrap();
    }
    replica
}

fn names(replica: &Replica) -> Vec<String> {
    replica.collections().unwrap().iter().map(|collection| collection.name().to_owned()).collect()
}

fn sync(a: &Replica, b: &Replica, options: SyncOptions) -> Report {
    a.sync_with(b, &options).unwrap()
}

#[test]
fn a_missing_collection_is_created_with_the_same_mode() {
    let (a, b) = (with(&["left"]), with(&["right"]));
    a.collection("empty").unwrap();
    let report = sync(&a, &b, both());
    assert_eq!((found(&report), report.in_sync()), ((1, 1, 0), true));
    assert_eq!(names(&b), ["empty", "left", "right"]);
    for (ours, theirs) in a.collections().unwrap().iter().zip(b.collections().unwrap()) {
        assert_eq!(ours.settings(), theirs.settings());
        assert_equal(ours, &theirs);
    }
    assert_eq!(sync(&a, &b, both()).round_trips(), 1);
}

#[test]
fn a_one_way_sync_creates_nothing_at_its_source() {
    for (options, ours, theirs) in [(push(), 1, 2), (pull(), 2, 1)] {
        let (a, b) = (with(&["left"]), with(&["right"]));
        let report = sync(&a, &b, options);
        assert_eq!((found(&report), report.in_sync()), ((1, 1, 0), false));
        assert_eq!((names(&a).len(), names(&b).len()), (ours, theirs));
    }
}

#[test]
fn a_dropped_collection_is_reported_and_left() {
    let (a, b) = (with(&["gone", "kept"]), with(&["gone"]));
    b.drop_collection("gone").unwrap();
    for report in [sync(&a, &b, both()), sync(&b, &a, both())] {
        assert_eq!((report.skipped_collections(), report.in_sync()), (1, false));
    }
    assert_eq!((names(&a).len(), names(&b)), (2, vec!["kept".to_owned()]));
}

#[test]
fn a_few_among_a_thousand_are_found_without_listing_all() {
    let all: Vec<String> = (0..1000).map(|number| format!("shard-{number}")).collect();
    let all: Vec<&str> = all.iter().map(String::as_str).collect();
    let (a, b) = (with(&all), with(&all[1..]));
    b.collection("shard-500").unwrap().put("new", "record").unwrap();
    let report = sync(&a, &b, both());
    let differed: Vec<_> = report
        .collections()
        .iter()
        .map(|part| (part.name(), part.pushed(), part.pulled()))
        .collect();
    assert_eq!(differed, [("shard-0", 1, 0), ("shard-500", 0, 1)]);
    assert!(report.discovery_bytes() < 4000, "{report:?}");

    let equal = sync(&a, &b, both());
    assert_eq!((equal.in_sync(), equal.round_trips()), (true, 1));
    assert!(equal.bytes_sent() + equal.bytes_received() < 100, "{equal:?}");
}

#[test]
fn only_chosen_collections_sync_and_a_mistyped_one_is_an_error() {
    let (a, b) = (with(&["one", "two"]), with(&["three"]));
    assert!(sync(&a, &b, both().collections(["one", "three"])).in_sync());
    assert_eq!(names(&b), ["one", "three"]);
    for scope in [&["tow"][..], &["one", "tow"], &["two", "tow"]] {
        let error = a.sync_with(&b, &both().collections(scope.iter().copied())).unwrap_err();
        assert!(
            matches!(&error, Error::UnknownCollection { collection, .. } if collection == "tow"),
            "{error}"
        );
    }
    assert_eq!(names(&b), ["one", "three"]);
}

#[test]
fn a_mistyped_collection_is_an_error_before_any_record_moves() {
    let (a, b) = (with(&["one"]), with(&["one"]));
    a.collection("one").unwrap().put("new", "record").unwrap();
    let error = a.sync_with(&b, &both().collections(["one", "tow"])).unwrap_err();
    assert!(matches!(error, Error::UnknownCollection { .. }), "{error}");
    assert_eq!(b.collection("one").unwrap().get("new").unwrap(), None);
}

#[test]
fn a_server_shows_and_takes_only_the_collections_that_it_serves() {
    let (a, b) = (with(&["private", "other"]), with(&["public", "private"]));
    b.collection("private").unwrap().put("secret", "value").unwrap();
    let limits = ServeOptions::default().collections(["public"]);
    let report = sync_over_socket((&a, &both()), (&b, &limits)).0.unwrap();
    assert_eq!((report.pulled(), report.pushed(), report.skipped_collections()), (1, 0, 2));
    assert_eq!(a.collection("private").unwrap().get("secret").unwrap(), None);
    assert_eq!(names(&b), ["private", "public"]);
}

#[test]
fn a_mirror_empties_a_collection_that_its_source_lacks_only_if_forced() {
    let (a, b) = (with(&["both"]), with(&["both", "extra"]));
    let error = a.sync_with(&b, &push().mirror(true)).unwrap_err();
    assert!(matches!(error, Error::MirrorGuard { deletes: 1, records: 1, .. }), "{error}");
    assert!(sync(&a, &b, push().mirror(true).force(true)).in_sync());
    assert_eq!(
        (names(&a).len(), b.collection("extra").unwrap().status().unwrap().records()),
        (1, 0)
    );
}

#[test]
fn replicas_without_collections_are_in_sync_and_one_cannot_sync_with_itself() {
    let (a, b) = (in_memory(), in_memory());
    assert!(sync(&a, &b, both()).in_sync());
    assert!(matches!(a.sync_with(&a.clone(), &both()), Err(Error::Invalid { .. })));
}

#[test]
fn a_drop_at_any_step_of_a_sync_spares_the_other_collections() {
    for (dropper, steps) in (0..2).flat_map(|dropper| (0..40).map(move |steps| (dropper, steps))) {
        let replicas = [(); 2].map(|()| in_memory());
        for name in ["first", "second"] {
            fill(&replicas[0], &replicas[0].collection(name).unwrap(), 0..3000);
            fill(&replicas[1], &replicas[1].collection(name).unwrap(), 3000..6000);
        }
        let mut sync = Conversation::new(&replicas[0], &replicas[1], &both());
        if sync.advance(steps).is_some() {
            continue;
        }
        replicas[dropper].drop_collection("first").unwrap();
        sync.finish().unwrap();
        assert!(replicas[dropper].find_collection("first").unwrap().is_none());
        let [ours, theirs] =
            replicas.each_ref().map(|replica| replica.collection("second").unwrap());
        assert_eq!(ours.status().unwrap().records(), 6000, "after {steps} steps");
        assert_eq!(ours.status().unwrap(), theirs.status().unwrap());
    }
}
