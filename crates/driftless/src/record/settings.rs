//! What is fixed when a collection is created.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Hasher;
use crate::codec;
use crate::error::{Error, Result};
use crate::keys::KeyScope;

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

/// A collection's mode, secret and scope. Replicas sync a collection only if theirs are the same.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    pub(crate) mode: Mode,
    pub(crate) hash_key: Option<[u8; 32]>,
    pub(crate) keys: KeyScope,
    pub(crate) space: Option<String>,
}

impl Settings {
    /// Settings with this mode and no secret, for every key of a space.
    pub fn new(mode: Mode) -> Self {
        Self { mode, ..Self::default() }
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

    /// Covers only some keys of the space. The others are never read into a digest, sent or
    /// changed. A sync does not create such a collection, since it cannot know where those keys
    /// belong on the peer: create it on each replica.
    ///
    /// ```
    /// use driftless::{KeyScope, Mode, Settings};
    /// # let replica = driftless::Replica::open(driftless::backend::MemoryBackend::new())?;
    ///
    /// let table = |prefix| Settings::new(Mode::Content).space("default").keys(KeyScope::all().include_prefix(prefix));
    /// let users = replica.create_collection("users", &table("user/"))?;
    /// let orders = replica.create_collection("orders", &table("order/"))?;
    /// users.put("user/ada", "1815")?;
    /// assert!(orders.put("user/ada", "").is_err());
    /// # Ok::<(), driftless::Error>(())
    /// ```
    #[must_use]
    pub fn keys(mut self, scope: KeyScope) -> Self {
        self.keys = scope;
        self
    }

    /// Puts the collection in this column family or tree, instead of the one that has its name.
    /// Several may share one if their [scopes](Self::keys) share no key. Peers need not agree on it.
    #[must_use]
    pub fn space(mut self, name: impl Into<String>) -> Self {
        self.space = Some(name.into());
        self
    }

    /// The keys that it covers.
    pub fn scope(&self) -> &KeyScope {
        &self.keys
    }

    pub(crate) fn space_of<'a>(&'a self, collection: &'a str) -> &'a str {
        self.space.as_deref().unwrap_or(collection)
    }

    /// Whether the collection is all of the space of its own name, as each is in format 1.
    pub(crate) fn is_whole_space(&self, collection: &str) -> bool {
        self.keys.is_all() && self.space_of(collection) == collection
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
        let mut secret_check: Option<[u8; 8]> = self.hash_key.map(check);
        if !self.keys.is_all() {
            let hash = blake3::hash(&codec::encode(&(&self.keys, secret_check)));
            let bytes = [&SCOPED, &hash.as_bytes()[..]].concat();
            secret_check = bytes.first_chunk().copied();
        }
        Shape { mode: self.mode, secret_check }
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut settings = f.debug_struct("Settings");
        settings.field("mode", &self.mode).field("has_secret", &self.has_secret());
        if !self.keys.is_all() {
            settings.field("keys", &self.keys);
        }
        if let Some(space) = &self.space {
            settings.field("space", space);
        }
        settings.finish()
    }
}

/// How the check of a collection with a scope begins. Release 1 takes it for that of a secret,
/// and so refuses the collection. If a secret's check begins so by chance, only an error's words
/// are wrong.
const SCOPED: [u8; 2] = *b"ks";

/// Settings as others may see them: enough to compare secrets, and not to learn one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub mode: Mode,
    /// Covers the scope too, if there is one.
    pub secret_check: Option<[u8; 8]>,
}

impl Shape {
    fn is_scoped(self) -> bool {
        self.secret_check.is_some_and(|check| check.starts_with(&SCOPED))
    }

    /// Fails unless `other` is the same. `there` says where that comes from: "on the peer".
    pub(crate) fn require(self, other: Self, collection: &str, there: &str) -> Result<()> {
        let difference = match (self.secret_check, other.secret_check) {
            _ if self.mode != other.mode => {
                format!("its mode is {} here and {} {there}", self.mode, other.mode)
            }
            (ours, theirs) if ours != theirs && self.is_scoped() && other.is_scoped() => {
                format!("it has another scope of keys, or another secret, {there}")
            }
            _ if self.is_scoped() != other.is_scoped() => {
                let [ours, theirs] =
                    [self, other].map(|one| if one.is_scoped() { "some" } else { "all" });
                format!("its scope is {ours} keys here and {theirs} keys {there}")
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
            let difference = match self.is_scoped() {
                true => {
                    "it has a scope of keys on one side, and the other lacks it or does not serve it"
                }
                false => "it has a secret on one side, and does not exist on the other",
            };
            return Err(Error::SettingsMismatch {
                collection: collection.to_owned(),
                difference: difference.into(),
            });
        }
        Ok(Settings::new(self.mode))
    }
}
