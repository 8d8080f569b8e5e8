use driftless_sketch::bloom::{BloomFilter, BloomOptions, Slice};
use driftless_sketch::{Id, SketchError};

use crate::ids;

#[test]
fn filters_find_the_published_shares_even_of_consecutive_ids() {
    let theirs: Vec<Id> = (0..20_000).map(Id::truncate).collect();
    for (bits, hashes, published) in [(4, 3, 0.853), (8, 5, 0.978)] {
        let mut options = BloomOptions::default();
        options.bits = bits;
        let filter = BloomFilter::of(&theirs, Slice::WHOLE, &options).unwrap();
        assert_eq!(filter.hashes(), hashes);
        assert_eq!(filter.to_bytes().len(), 22 + 2500 * usize::from(bits));
        assert!(!theirs.iter().any(|&id| filter.lacks(id)));
        let found =
            (20_000..120_000).filter(|&n| filter.lacks(Id::truncate(n))).count() as f64 / 1e5;
        assert!((found - published).abs() < 0.004, "{found} at {bits} bits");
    }
}

#[test]
fn slices_speak_for_each_id_once_and_find_as_much_as_the_whole() {
    let all = ids(20_000, 1);
    let (theirs, extra) = all.split_at(10_000);
    let filters: Vec<_> = Slice::split(7)
        .map(|s| BloomFilter::of(theirs, s, &BloomOptions::default()).unwrap())
        .collect();
    assert!(
        all.iter()
            .all(|&id| filters.iter().filter(|filter| filter.slice().contains(id)).count() == 1)
    );
    assert!(filters.iter().all(|filter| !theirs.iter().any(|&id| filter.lacks(id))));
    assert!(filters.iter().all(|filter| filter.to_bytes().len() < 1600));
    let found: usize =
        filters.iter().map(|filter| extra.iter().filter(|&&id| filter.lacks(id)).count()).sum();
    assert!((9700..9900).contains(&found), "{found}");
}

#[test]
fn another_seed_overlooks_other_ids() {
    let mut left = ids(20_000, 2);
    let theirs = left.split_off(10_000);
    let mut options = BloomOptions::default();
    for seed in 0..4 {
        options.seed = seed;
        let filter = BloomFilter::of(&theirs, Slice::WHOLE, &options).unwrap();
        left.retain(|&id| !filter.lacks(id));
    }
    assert_eq!(left, []);
}

#[test]
fn an_empty_set_lacks_everything() {
    let filter = BloomFilter::of(&[], Slice::WHOLE, &BloomOptions::default()).unwrap();
    assert!(ids(100, 3).into_iter().all(|id| filter.lacks(id)));
}

#[test]
fn impossible_filters_are_errors() {
    for (capacity, bits, hashes) in
        [(1, 0, None), (1, 8, Some(0)), (1, 8, Some(33)), (u64::MAX, 8, None)]
    {
        let mut options = BloomOptions::default();
        (options.bits, options.hashes) = (bits, hashes);
        assert!(matches!(
            BloomFilter::new(capacity, Slice::WHOLE, &options),
            Err(SketchError::Parameter(_))
        ));
    }
}
