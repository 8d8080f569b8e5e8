//! Numbered records, and checks of whole collections.

use std::collections::BTreeMap;

use driftless::{Batch, Collection, Replica, VerifyOptions};

/// The 16-byte key with this number.
pub fn key(number: u64) -> Vec<u8> {
    format!("key-{number:012}").into_bytes()
}

/// The 20-byte value with this number.
pub fn value(number: u64) -> Vec<u8> {
    format!("value-{number:014}").into_bytes()
}

/// Puts the records with these numbers.
pub fn fill(replica: &Replica, collection: &Collection, numbers: impl IntoIterator<Item = u64>) {
    let mut batch = Batch::new();
    for number in numbers {
        batch.put(collection, key(number), value(number));
        if batch.len() == 1000 {
            replica.write(&batch).unwrap();
            batch.clear();
        }
    }
    replica.write(&batch).unwrap();
}

/// All that a reader finds.
pub fn contents(collection: &Collection) -> BTreeMap<Vec<u8>, Vec<u8>> {
    collection.iter(..).map(Result::unwrap).collect()
}

/// Checks that the digests equal a recount of the data.
#[track_caller]
pub fn assert_clean(collection: &Collection) {
    let found = collection.verify(&VerifyOptions::default()).unwrap();
    assert!(found.is_clean(), "{found:?}");
}

/// Checks that two collections have the same records and root, and that both are clean.
#[track_caller]
pub fn assert_equal(a: &Collection, b: &Collection) {
    assert!(contents(a) == contents(b), "the records differ");
    assert_eq!(a.status().unwrap(), b.status().unwrap());
    assert_clean(a);
    assert_clean(b);
}
