//! What may be said at any point of a turn.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::codec;
use crate::error::{Error, Result, Side};
use crate::sync::NoticeKind;
use crate::sync::planner::Priced;
use crate::sync::report::{Counts, Deleted, Verdict};

const MOST_MESSAGE_CHARS: usize = 1000;

#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Control {
    /// The sender has failed, and says no more.
    Failed {
        message: String,
    },
    /// The same, for a clock. `ahead` is as the sender sees it.
    ClockSkew {
        collection: String,
        ahead: Side,
        millis: u64,
    },
    /// The sender gives up the pass.
    Retry,
    // The rest goes from an initiator to the relay that drives it, and no further.
    Notice {
        collection: String,
        key: ByteBuf,
        kind: NoticeKind,
        side: Side,
    },
    Collection {
        name: String,
        counts: Counts,
    },
    Plan(Priced),
    Verdict(Verdict),
    // The rest belongs to revision 2.
    /// The responder gives up a collection, which was dropped there.
    Dropped {
        collection: String,
    },
    /// To a relay, about the collection that it last heard of.
    Deleted(Deleted),
}

impl Control {
    pub(in crate::sync) fn decode(body: &[u8]) -> Result<Self> {
        codec::decode(body).ok_or_else(|| Error::protocol("a malformed control frame"))
    }

    pub(super) fn of_failure(error: &Error) -> Self {
        match error {
            Error::ClockSkew { collection, ahead, skew } => Self::ClockSkew {
                collection: collection.clone(),
                ahead: *ahead,
                millis: skew.as_millis() as u64,
            },
            _ => Self::Failed {
                message: error.to_string().chars().take(MOST_MESSAGE_CHARS).collect(),
            },
        }
    }

    /// The error that this means where it was not awaited. `sender` is who sent it.
    pub(in crate::sync) fn into_error(self, sender: Side) -> Error {
        match self {
            Self::Failed { message } => Error::Peer { message: printable(&message) },
            Self::ClockSkew { collection, ahead, millis } => Error::ClockSkew {
                collection,
                ahead: sender.pick(ahead, ahead.other()),
                skew: Duration::from_millis(millis),
            },
            Self::Dropped { collection } => Error::UnknownCollection { collection },
            _ => Error::protocol("a control frame that does not belong here"),
        }
    }
}

/// A peer's text, cut short and made safe for a terminal or a log.
fn printable(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars().take(MOST_MESSAGE_CHARS) {
        match character {
            '"' | '\'' | '\\' => safe.push(character),
            _ => safe.extend(character.escape_debug()),
        }
    }
    safe
}
