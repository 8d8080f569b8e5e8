//! Summary files that version 1 wrote.

use std::fs;

use driftless::Summary;
use driftless_tests::sample;

#[test]
fn each_kind_of_summary_is_read_and_written_as_it_was() {
    let [ours, theirs] = sample::drifted().map(|replica| replica.collection("users").unwrap());
    for (name, kind) in sample::SUMMARIES {
        let bytes = fs::read(crate::sample("v1", &format!("summaries/{name}"))).unwrap();
        assert!(theirs.summary(kind).unwrap().to_bytes() == bytes, "{name}");

        let report = ours.compare_summary(&Summary::from_bytes(&bytes).unwrap(), |_| {}).unwrap();
        // Each side added twelve keys, changed one, wrote one again and deleted one.
        let expected = if report.is_exact() { (13, 13, 4) } else { (17, 18, 0) };
        assert_eq!((report.only_local(), report.only_peer(), report.changed()), expected, "{name}");
    }
}
