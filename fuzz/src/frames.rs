//! One side of a conversation, in a form that survives mutation: each frame is a separator, its
//! flags and its body, with no length and no checksum.

use crate::checksum;

const SEPARATOR: &[u8] = b"\xf5\xde\xfa";
const PREAMBLE_BYTES: usize = 12;

/// Turns what a side really said into an input.
pub fn unseal(said: &[u8]) -> Vec<u8> {
    let (mut rest, mut input) = (&said[PREAMBLE_BYTES..], Vec::new());
    while let Some((&[a, b, c, flags, ..], after)) = rest.split_first_chunk::<8>() {
        let body;
        (body, rest) = after.split_at(u32::from_le_bytes([a, b, c, 0]) as usize);
        input.extend([SEPARATOR, &[flags], body].concat());
    }
    input
}

/// Turns an input into what a side says. `role` is `?` for a client, and `!` for a server.
pub fn seal(role: u8, input: &[u8]) -> Vec<u8> {
    let mut said = [&b"driftless"[..], &[role, 1, 0]].concat();
    let mut rest = input.strip_prefix(SEPARATOR).unwrap_or(input);
    while let Some((flags, after)) = rest.split_first() {
        let end = after.windows(SEPARATOR.len()).position(|bytes| bytes == SEPARATOR);
        let body = &after[..end.unwrap_or(after.len())];
        let mut head = (body.len() as u32).to_le_bytes();
        head[3] = flags & 15;
        said.extend([&head, &checksum(&head, body), body].concat());
        rest = after.get(body.len() + SEPARATOR.len()..).unwrap_or_default();
    }
    said
}
