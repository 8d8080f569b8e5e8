//! A server that says anything, in sound frames, in answer to each kind of request.
#![no_main]

use driftless_fuzz::requests::{Request, conversations};
use driftless_fuzz::streams::Scripted;
use driftless_fuzz::{assert_printable, frames, plant, stores};

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    conversations().map(|(number, server)| [vec![number], frames::unseal(&server.said)].concat())
}

libfuzzer_sys::fuzz_target!(init: plant(seeds()), |input: &[u8]| {
    let Some((&number, input)) = input.split_first() else { return };
    let (replica, says) = (stores::client(), frames::seal(b'!', input));
    let before = stores::statuses(&replica);
    if let Err(error) = Request::numbered(number).make(&replica, Scripted::new(&says, usize::MAX)) {
        assert_printable(&error);
    }
    stores::assert_sound(&replica, &before);
});
