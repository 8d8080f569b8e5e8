//! What is fixed when a collection is created.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Hasher;
use crate::error::{Error, Result};

/// How a collection decides between two values for one key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Mode {
    /// Each write takes a version from the replica's clock, and the later one wins. A delete
    /// leaves a tombstone, which syncs.
    #[default]
    Versioned,
    /// The same, but the caller gives each write its version.
    CallerVersioned,
    /// Records have no versions, and a delete leaves nothing. Two values for a key are a
    /// conflict, unless a side is preferred or a merge function is given.
    Content,
}

impl Mode {
    pub(crate) fn has_versions(self) -> bool {
        self != Self::Content
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Versioned => "versioned",
            Self::CallerVersioned => "caller-versioned",
            Self::Content => "content",
        })
    }
}

/// A collection's mode and secret. Replicas sync a collection only if theirs are the same.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    pub(crate) mode: Mode,
    pub(crate) hash_key: Option<[u8; 32]>,
}

impl Settings {
    /// Settings with this mode and no secret.
    pub fn new(mode: Mode) -> Self {
        Self { mode, hash_key: None }
    }

    /// Hashes with keyed BLAKE3 instead of xxh3. Use it where strangers choose keys or values:
    /// they could otherwise craft records whose hashes cancel, and so hide a difference.
    ///
    /// A key derived from the secret is kept in the store, and never sent. The secret should
    /// be long and random, since a peer sees hashes against which it can try guesses.
    #[must_use]
    pub fn secret(mut self, secret: &[u8]) -> Self {
        self.hash_key = Some(blake3::derive_key("driftless 1 collection secret", secret));
        self
    }

    /// The mode.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether there is a secret.
    pub fn has_secret(&self) -> bool {
        self.hash_key.is_some()
    }

    pub(crate) fn hasher(&self) -> Hasher {
        self.hash_key.map_or(Hasher::Fast, Hasher::Keyed)
    }

    pub(crate) fn shape(&self) -> Shape {
        let check = |key: [u8; 32]| {
            let derived = blake3::derive_key("driftless 1 secret check", &key);
            std::array::from_fn(|at| derived[at])
        };
        Shape { mode: self.mode, secret_check: self.hash_key.map(check) }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut settings = f.debug_struct("Settings");
        settings.field("mode", &self.mode).field("has_secret", &self.has_secret()).finish()
    }
}

/// Settings as others may see them: enough to compare secrets, and not to learn one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub mode: Mode,
    pub secret_check: Option<[u8; 8]>,
}

impl Shape {
    /// Fails unless `other` is the same. `there` says where that comes from: "on the peer".
    pub(crate) fn require(self, other: Self, collection: &str, there: &str) -> Result<()> {
        let difference = match (self.secret_check, other.secret_check) {
            _ if self.mode != other.mode => {
                format!("its mode is {} here and {} {there}", self.mode, other.mode)
            }
            (Some(_), None) => format!("it has a secret here and none {there}"),
            (None, Some(_)) => format!("it has no secret here and one {there}"),
            (ours, theirs) if ours != theirs => format!("it has another secret {there}"),
            _ => return Ok(()),
        };
        Err(Error::SettingsMismatch { collection: collection.to_owned(), difference })
    }

    /// The settings with which a replica that lacks the collection can create it.
    pub(crate) fn settings(self, collection: &str) -> Result<Settings> {
        if self.secret_check.is_some() {
            return Err(Error::SettingsMismatch {
                collection: collection.to_owned(),
                difference: "it has a secret on one side, and does not exist on the other".into(),
            });
        }
        Ok(Settings::new(self.mode))
    }
}
