//! Summaries that must be refused.

use driftless::limits::{MAX_IBF_CAPACITY, MAX_POLYNOMIAL_CAPACITY};
use driftless::{Error, Mode, Settings, Summary, SummaryKind};
use driftless_tests::{Node, in_memory};

use crate::{approximate_kinds, compare, exact_kinds, summarise};

fn kinds() -> impl Iterator<Item = SummaryKind> {
    exact_kinds(5).into_iter().chain(approximate_kinds(8))
}

#[test]
fn any_flipped_bit_or_missing_end_is_an_error() {
    let node = Node::holding(0..100);
    for kind in kinds() {
        let bytes = node.users.summary(kind).unwrap().to_bytes();
        let longer = [&bytes[..], b"\n"].concat();
        let cut = (0..bytes.len()).map(|length| bytes[..length].to_vec());
        let flipped = (0..8 * bytes.len()).map(|bit| {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            flipped
        });
        for damaged in cut.chain(flipped).chain([longer]) {
            let error = Summary::from_bytes(&damaged).unwrap_err();
            let is_newer = damaged.get(4).is_some_and(|&version| version > 1);
            match error {
                Error::NewerFormat { supported: 1, .. } => assert!(is_newer),
                Error::BadSummary { .. } => assert!(!is_newer),
                other => panic!("{other}"),
            }
        }
    }
}

#[test]
fn other_settings_are_named() {
    let with = |settings| in_memory().create_collection("users", &settings).unwrap();
    let secret = |secret: &[u8]| with(Settings::default().secret(secret));
    let ours = secret(b"one");
    for kind in kinds() {
        assert!(compare(&ours, &summarise(&secret(b"one"), kind)).0.unwrap().in_sync());
        for (theirs, words) in [
            (secret(b"two"), "another secret in the summary"),
            (with(Settings::default()), "a secret here and none in the summary"),
            (with(Settings::new(Mode::Content)), "versioned here and content in the summary"),
        ] {
            let error = compare(&ours, &summarise(&theirs, kind)).0.unwrap_err();
            assert!(matches!(error, Error::SettingsMismatch { .. }));
            assert!(error.to_string().contains(words), "{error}");
        }
    }
}

#[test]
fn sizes_past_the_limits_are_refused() {
    let users = Node::holding(0..10).users;
    for kind in [
        SummaryKind::Polynomial { capacity: MAX_POLYNOMIAL_CAPACITY as u32 + 1 },
        SummaryKind::Ibf { capacity: MAX_IBF_CAPACITY as u32 + 1 },
    ] {
        assert!(matches!(users.summary(kind), Err(Error::TooLarge { .. })));
    }
    for kind in [0, 65, 256 + 8].into_iter().flat_map(approximate_kinds) {
        assert!(users.summary(kind).unwrap_err().to_string().contains("1 to 64 bits"));
    }
    for kind in [1, 64].into_iter().flat_map(approximate_kinds) {
        assert!(compare(&users, &summarise(&users, kind)).0.unwrap().in_sync());
    }
}
