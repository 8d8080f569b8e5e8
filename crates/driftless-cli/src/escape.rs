//! Makes users' bytes safe to show on a terminal or in a log.

use std::fmt::Write;

use crate::format::is_active;

/// How much of a key a message shows.
const EXCERPT_BYTES: usize = 100;

/// Shows bytes on one line, so that different bytes never look the same.
pub(crate) fn text(bytes: &[u8]) -> String {
    let mut shown = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        shown.push_str(&message(&chunk.valid().replace('\\', r"\\")));
        // Writing to a string cannot fail.
        let _ = write!(shown, "{}", chunk.invalid().escape_ascii());
    }
    shown
}

/// Shows a collection's or a peer's name.
pub(crate) fn name(name: &str) -> String {
    text(name.as_bytes())
}

/// Shows the start of a key, in quotes.
pub(crate) fn excerpt(bytes: &[u8]) -> String {
    match bytes.split_at_checked(EXCERPT_BYTES) {
        Some((start, rest)) if !rest.is_empty() => format!("\"{}\"...", text(start)),
        _ => format!("\"{}\"", text(bytes)),
    }
}

/// Keeps a message on one line. Backslashes stay, since parts of it may be escaped already.
pub(crate) fn message(message: &str) -> String {
    let mut shown = String::with_capacity(message.len());
    for letter in message.chars() {
        if is_active(letter) {
            shown.extend(letter.escape_default());
        } else {
            shown.push(letter);
        }
    }
    shown
}
