//! A first sketch and compressed records, as a release sent them. Another version of the
//! compressor may give other bytes, so each side is held only to understanding the other.

use std::fs;

use driftless::{Replica, ServeOptions};
use driftless_tests::sample::regular;
use driftless_tests::{Transcript, assert_equal};

#[test]
fn each_side_understands_what_the_other_once_said() {
    let [client, server] = ["sync.client", "sync.server"]
        .map(|name| fs::read(crate::sample("v2-regular", name)).unwrap());
    assert!([&client, &server].iter().all(|said| !said.windows(8).any(|text| text == b"value-00")));
    let [a, b] = regular::drifted();
    Transcript::replay(&server, |stream| regular::converse(&a, stream));
    Transcript::replay(&client, |stream| _ = b.serve(stream, &ServeOptions::default()).unwrap());
    let users = |replica: &Replica| replica.collection("users").unwrap();
    assert_eq!(users(&a).status().unwrap().records(), 560);
    assert_equal(&users(&a), &users(&b));
}
