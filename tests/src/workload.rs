//! An endless, numbered series of writes, so that a test can tell how far a killed process got.

use std::collections::BTreeMap;

use crate::{key, value};

/// The changes that write number `number` makes, atomically. `None` is a delete.
///
/// Each write puts its own number somewhere, or follows one that did.
pub fn numbered_write(number: u64) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
    let spread = |offset: u64| key((number * 7 + offset * 61) % 300);
    let put = |offset| (spread(offset), Some(value(number)));
    match number % 8 {
        3 => vec![(spread(0), None)],
        7 => vec![put(0), put(1), (spread(2), None), put(3)],
        _ => vec![put(0)],
    }
}

/// Applies a write to a plain map.
pub fn apply_numbered_write(number: u64, map: &mut BTreeMap<Vec<u8>, Vec<u8>>) {
    for (key, value) in numbered_write(number) {
        match value {
            Some(value) => map.insert(key, value),
            None => map.remove(&key),
        };
    }
}
