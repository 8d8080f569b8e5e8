//! A client that says anything, in sound frames, to a server.
#![no_main]

use driftless::ServeOptions;
use driftless_fuzz::requests::conversations;
use driftless_fuzz::streams::Scripted;
use driftless_fuzz::{assert_printable, frames, plant, stores};

/// It has a first sketch, and compressed records.
const REGULAR: &[u8] = include_bytes!("../../../tests/samples/v2-regular/sync.client");

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    let says = conversations().map(|(_, server)| frames::unseal(&server.heard));
    let says = says.chain([frames::unseal(REGULAR)]);
    says.flat_map(|says| [0, 1].map(|read_only| [&[read_only][..], &says].concat()))
}

libfuzzer_sys::fuzz_target!(init: plant(seeds()), |input: &[u8]| {
    let Some((&first, input)) = input.split_first() else { return };
    let (replica, says, read_only) = (stores::server(), frames::seal(b'?', input), first & 1 == 1);
    let (before, options) = (stores::statuses(&replica), ServeOptions::default().read_only(read_only));
    if let Err(error) = replica.serve(Scripted::new(&says, usize::MAX), &options) {
        assert_printable(&error);
    }
    assert!(!read_only || stores::statuses(&replica) == before, "a read-only server changed");
    stores::assert_sound(&replica, &before);
});
