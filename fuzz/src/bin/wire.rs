//! Raw bytes to either role. However the stream cuts them, the answer and the outcome are the same.
#![no_main]

use std::mem::discriminant;

use driftless::ServeOptions;
use driftless_fuzz::requests::{Request, conversations};
use driftless_fuzz::streams::Scripted;
use driftless_fuzz::{assert_printable, plant, stores};

const SERVES: u8 = 0x80;

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    conversations().flat_map(|(number, server)| {
        [[vec![SERVES], server.heard].concat(), [vec![number], server.said].concat()]
    })
}

libfuzzer_sys::fuzz_target!(init: plant(seeds()), |input: &[u8]| {
    let Some((&role, says)) = input.split_first() else { return };
    let [whole, cut] = [usize::MAX, 1 + says.len() % 7].map(|bytes_per_read| {
        let mut peer = Scripted::new(says, bytes_per_read);
        let outcome = match role & SERVES {
            0 => Request::numbered(role).make(&stores::client(), &mut peer),
            _ => stores::server().serve(&mut peer, &ServeOptions::default()).map(drop),
        };
        // The ids of purges are random, so only the length of the answer repeats.
        (peer.heard.len(), outcome.inspect_err(|e| assert_printable(e)).map_err(|e| discriminant(&e)))
    });
    assert_eq!(whole, cut);
});
