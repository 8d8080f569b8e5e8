//! What driftless adds to a database.

use driftless_tests::own_bytes;

use crate::{MILLION, RECORDS};

#[test]
fn a_record_adds_at_most_its_key_and_48_bytes() {
    let bytes = own_bytes(&*MILLION);
    assert!((16 * RECORDS..=(16 + 48) * RECORDS).contains(&bytes), "{bytes} bytes");
}
