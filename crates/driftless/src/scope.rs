//! A choice of collections.

use std::collections::BTreeSet;

/// The collections that a call concerns: all of them, or those with some names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope(Option<BTreeSet<String>>);

impl Scope {
    /// Every collection.
    pub fn all() -> Self {
        Self(None)
    }

    /// Only the collections with these names.
    pub fn of(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Some(names.into_iter().map(Into::into).collect()))
    }

    /// Whether a collection of this name is in scope.
    pub fn contains(&self, name: &str) -> bool {
        self.0.as_ref().is_none_or(|names| names.contains(name))
    }

    /// The names, unless every collection is in scope.
    pub(crate) fn names(&self) -> Option<&BTreeSet<String>> {
        self.0.as_ref()
    }

    pub(crate) fn intersection(&self, other: &Self) -> Self {
        match self.names() {
            None => other.clone(),
            Some(names) => Self::of(names.iter().filter(|name| other.contains(name))),
        }
    }
}
