//! What may be said at any point of a turn. A control frame holds a [`Tag`], and what that tag
//! calls for.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::codec::{self, Reader};
use crate::error::{Error, ErrorKind, Result};
use crate::side::Side;

const MAX_MESSAGE_CHARS: usize = 1000;

/// The order gives each its number on the wire, so new ones go last.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::sync) enum Tag {
    Failed,
    ClockSkew,
    Retry,
    // These four go from an initiator to the relay that drives it, and no further.
    Notice,
    Collection,
    Plan,
    Verdict,
    // The rest belongs to revision 2.
    Dropped,
    /// This goes to a relay too.
    Deleted,
    FailedWithKind,
    /// This goes to a relay too.
    LogIndexes,
    /// So do these two.
    Cluster,
    SyncId,
    /// A notice with the hashes of its values. This goes to a relay too.
    Difference,
}

impl Tag {
    /// The body of a control frame.
    pub(in crate::sync) fn with(self, content: &impl Serialize) -> Vec<u8> {
        codec::encode(&(self, content))
    }

    /// The tag of a control frame, and what follows it.
    pub(in crate::sync) fn split(body: &[u8]) -> Result<(Self, Content<'_>)> {
        let mut reader = Reader(body);
        Ok((reader.value().ok_or_else(malformed)?, Content(reader.0)))
    }
}

pub(in crate::sync) struct Content<'a>(&'a [u8]);

impl Content<'_> {
    pub(in crate::sync) fn decode<T: DeserializeOwned>(self) -> Result<T> {
        codec::decode(self.0).ok_or_else(malformed)
    }
}

fn malformed() -> Error {
    Error::protocol("a malformed control frame")
}

/// The control frames that either end of a conversation may get.
pub(in crate::sync) enum Control {
    /// The sender has failed, and says no more. Revision 1 sends no kind.
    Failed { kind: Option<ErrorKind>, message: String },
    /// The same, for a clock. `ahead` is as the sender sees it.
    ClockSkew { collection: String, ahead: Side, millis: u64 },
    /// The sender gives up the pass.
    Retry,
    /// The responder gives up a collection, which was dropped there.
    Dropped { collection: String },
}

impl Control {
    pub(in crate::sync) fn encode(&self) -> Vec<u8> {
        match self {
            Self::Failed { kind: None, message } => Tag::Failed.with(message),
            Self::Failed { kind: Some(kind), message } => {
                Tag::FailedWithKind.with(&(kind.number(), message))
            }
            Self::ClockSkew { collection, ahead, millis } => {
                Tag::ClockSkew.with(&(collection, ahead, millis))
            }
            Self::Retry => Tag::Retry.with(&()),
            Self::Dropped { collection } => Tag::Dropped.with(collection),
        }
    }

    pub(in crate::sync) fn decode(body: &[u8]) -> Result<Self> {
        let (tag, content) = Tag::split(body)?;
        Ok(match tag {
            Tag::Failed => {
                let message: String = content.decode()?;
                Self::Failed { kind: kind_in_first_revision(&message), message }
            }
            Tag::FailedWithKind => {
                let (number, message) = content.decode()?;
                Self::Failed { kind: ErrorKind::from_number(number), message }
            }
            Tag::ClockSkew => {
                let (collection, ahead, millis) = content.decode()?;
                Self::ClockSkew { collection, ahead, millis }
            }
            Tag::Retry => content.decode().map(|()| Self::Retry)?,
            Tag::Dropped => Self::Dropped { collection: content.decode()? },
            Tag::Notice
            | Tag::Collection
            | Tag::Plan
            | Tag::Verdict
            | Tag::Deleted
            | Tag::Cluster
            | Tag::SyncId
            | Tag::Difference
            | Tag::LogIndexes => {
                return Err(misplaced());
            }
        })
    }

    pub(super) fn of_failure(error: &Error) -> Self {
        match error {
            Error::ClockSkew { collection, ahead, skew } => Self::ClockSkew {
                collection: collection.clone(),
                ahead: *ahead,
                millis: skew.as_millis() as u64,
            },
            _ => Self::Failed {
                kind: Some(error.kind()),
                message: error.to_string().chars().take(MAX_MESSAGE_CHARS).collect(),
            },
        }
    }

    /// The same in a form that revision 1 can read.
    pub(in crate::sync) fn without_kind(self) -> Self {
        match self {
            Self::Failed { message, .. } => Self::Failed { kind: None, message },
            other => other,
        }
    }

    /// The error that this means where it was not awaited. `sender` is who sent it.
    pub(in crate::sync) fn to_error(&self, sender: Side) -> Error {
        match self {
            Self::Failed { kind, message } => {
                Error::Peer { message: printable(message), kind: *kind }
            }
            Self::ClockSkew { collection, ahead, millis } => Error::ClockSkew {
                collection: collection.clone(),
                ahead: sender.pick(*ahead, ahead.other()),
                skew: Duration::from_millis(*millis),
            },
            Self::Dropped { collection } => {
                Error::UnknownCollection { collection: collection.clone() }
            }
            Self::Retry => misplaced(),
        }
    }
}

fn misplaced() -> Error {
    Error::protocol("a control frame that does not belong here")
}

/// Revision 1 sends only a sentence. It was released, so its sentences never change, and those
/// that call for an operator are known by how they begin and end. A collection's name lies
/// between the two, and can pass for neither.
fn kind_in_first_revision(message: &str) -> Option<ErrorKind> {
    const SENTENCES: [(ErrorKind, &str, &str); 5] = [
        (ErrorKind::NeedsAdoption, "\"", "; adopt it first"),
        (ErrorKind::Adopting, "the adoption of \"", "or run adopt again"),
        (ErrorKind::NeedsVerify, "collection \"", "; run verify before syncing it"),
        (ErrorKind::SettingsMismatch, "the settings of collection \"", "and secret everywhere"),
        (ErrorKind::MirrorGuard, "the mirror would delete ", "force it if that is meant"),
    ];
    let is_it =
        |(_, start, end): &(_, &str, &str)| message.starts_with(start) && message.ends_with(end);
    SENTENCES.into_iter().find(is_it).map(|(kind, ..)| kind)
}

/// A peer's text, cut short and made safe for a terminal or a log.
fn printable(text: &str) -> String {
    let mut safe = String::new();
    for character in text.chars().take(MAX_MESSAGE_CHARS) {
        match character {
            '"' | '\'' | '\\' => safe.push(character),
            _ => safe.extend(character.escape_debug()),
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    fn across(control: &Control) -> Error {
        Control::decode(&control.encode()).unwrap().to_error(Side::Peer)
    }

    #[test]
    fn a_failure_keeps_its_kind_whatever_the_collection_is_called() {
        for name in ["users", "the mirror would delete ", "; adopt it first"] {
            let collection = || name.to_owned();
            let difference = "it has another secret".to_owned();
            // With whether revision 1 tells the kind too.
            let cases = [
                (Error::NeedsAdoption { collection: collection() }, true),
                (Error::Adopting { collection: collection() }, true),
                (Error::NeedsVerify { collection: collection() }, true),
                (Error::SettingsMismatch { collection: collection(), difference }, true),
                (Error::MirrorGuard { collection: collection(), deletes: 2, records: 3 }, true),
                (Error::UnknownCollection { collection: collection() }, false),
                (Error::Busy { collection: collection() }, false),
                (Error::Backend(name.into()), false),
            ];
            for (error, is_known) in cases {
                let (kind, control) = (Some(error.kind()), Control::of_failure(&error));
                assert_eq!(error.peer_kind(), None, "it is this side's: {error}");
                assert_eq!(across(&control).peer_kind(), kind, "{error}");
                let old = across(&control.without_kind());
                assert_eq!(old.peer_kind(), kind.filter(|_| is_known), "{error}");
                assert_eq!(old.to_string(), format!("the peer failed: {error}"));
            }
        }
    }

    #[test]
    fn a_kind_of_a_later_release_still_brings_its_sentence() {
        let later = Control::decode(&Tag::FailedWithKind.with(&(9000u32, "it is new"))).unwrap();
        let error = later.to_error(Side::Peer);
        assert_eq!(
            (error.peer_kind(), error.to_string()),
            (None, "the peer failed: it is new".into())
        );
    }
}
