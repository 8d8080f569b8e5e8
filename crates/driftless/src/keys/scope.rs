//! Which keys of its space a collection covers.

use std::fmt;
use std::ops::RangeBounds;

use serde::{Deserialize, Serialize};

use super::Bounds;
use crate::backend::KeyRange;

/// The keys of a column family or tree that belong to a collection: its *scope*.
///
/// It is every key until something is included, and then only what is included. What is excluded
/// is left out either way. Keys are compared as bytes, whatever the engine's own order. Two scopes
/// are equal if they hold the same keys.
///
/// ```
/// use driftless::KeyScope;
///
/// let scope = KeyScope::all().include_prefix("user/").exclude_prefix("user/cache/");
/// assert!(scope.contains("user/ada"));
/// assert!(!scope.contains("user/cache/ada") && !scope.contains("node-id"));
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Vec<Stretch>", into = "Vec<Stretch>")]
#[must_use]
pub struct KeyScope {
    included: Option<Vec<Stretch>>,
    excluded: Vec<Stretch>,
    /// What that leaves: ascending, with no two touching and none empty.
    kept: Vec<Stretch>,
}

/// The keys from `start` up to, and not including, `end`.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Stretch {
    #[serde(with = "serde_bytes")]
    start: Vec<u8>,
    #[serde(with = "serde_bytes")]
    end: Option<Vec<u8>>,
}

impl Stretch {
    fn of<'k>(range: impl RangeBounds<&'k [u8]>) -> Self {
        let Bounds { start, end, .. } = Bounds::new(range);
        Self { start, end }
    }

    fn under(prefix: &[u8]) -> Self {
        let last = prefix.iter().rposition(|&byte| byte < 0xff);
        let end = last.map(|last| [&prefix[..last], &[prefix[last] + 1]].concat());
        Self { start: prefix.to_vec(), end }
    }

    fn ends_after(&self, key: &[u8]) -> bool {
        self.end.as_deref().is_none_or(|end| key < end)
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.start.as_slice() <= key && self.ends_after(key)
    }
}

impl KeyScope {
    /// Every key.
    pub fn all() -> Self {
        Self { included: None, excluded: Vec::new(), kept: vec![Stretch::default()] }
    }

    /// Includes the keys that start with `prefix`.
    pub fn include_prefix(self, prefix: impl AsRef<[u8]>) -> Self {
        self.include(Stretch::under(prefix.as_ref()))
    }

    /// Includes the keys of a range.
    pub fn include_range<'k>(self, range: impl RangeBounds<&'k [u8]>) -> Self {
        self.include(Stretch::of(range))
    }

    /// Leaves out the keys that start with `prefix`.
    pub fn exclude_prefix(self, prefix: impl AsRef<[u8]>) -> Self {
        self.exclude(Stretch::under(prefix.as_ref()))
    }

    /// Leaves out the keys of a range.
    pub fn exclude_range<'k>(self, range: impl RangeBounds<&'k [u8]>) -> Self {
        self.exclude(Stretch::of(range))
    }

    /// Whether a key is in the scope.
    #[inline]
    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        let key = key.as_ref();
        self.is_all() || {
            let next = self.kept.partition_point(|stretch| !stretch.ends_after(key));
            self.kept.get(next).is_some_and(|stretch| stretch.start.as_slice() <= key)
        }
    }

    /// Whether every key is.
    #[inline]
    pub fn is_all(&self) -> bool {
        matches!(&self.kept[..], [Stretch { start, end: None }] if start.is_empty())
    }

    /// The scope as ascending ranges, of which no two touch.
    pub fn ranges(&self) -> impl Iterator<Item = KeyRange<'_>> {
        self.kept.iter().map(|Stretch { start, end }| KeyRange { start, end: end.as_deref() })
    }

    /// The parts of `range` that are in the scope.
    pub(crate) fn within<'a>(&'a self, range: KeyRange<'a>) -> impl Iterator<Item = KeyRange<'a>> {
        let cut = move |own: KeyRange<'a>| KeyRange {
            start: own.start.max(range.start),
            end: own.end.into_iter().chain(range.end).min(),
        };
        self.ranges().map(cut).filter(|part| part.end.is_none_or(|end| part.start < end))
    }

    /// The lowest key that both hold.
    pub(crate) fn first_shared<'a>(&'a self, other: &'a Self) -> Option<&'a [u8]> {
        other.ranges().find_map(|range| self.within(range).next()).map(|shared| shared.start)
    }

    fn include(mut self, stretch: Stretch) -> Self {
        self.included.get_or_insert_default().push(stretch);
        self.settled()
    }

    fn exclude(mut self, stretch: Stretch) -> Self {
        self.excluded.push(stretch);
        self.settled()
    }

    /// Whether keys are in or out can change only where a stretch starts or ends.
    fn settled(mut self) -> Self {
        let all = self.included.iter().flatten().chain(&self.excluded);
        let edges = all.flat_map(|one| [Some(one.start.as_slice()), one.end.as_deref()]);
        let mut edges: Vec<&[u8]> = edges.flatten().chain([&[][..]]).collect();
        edges.sort_unstable();
        self.kept.clear();
        for edge in edges {
            let has = |stretches: &[Stretch]| stretches.iter().any(|one| one.contains(edge));
            let is_in = self.included.as_deref().is_none_or(has) && !has(&self.excluded);
            match self.kept.last_mut().filter(|last| last.end.is_none()) {
                Some(open) if !is_in => open.end = Some(edge.to_vec()),
                None if is_in => self.kept.push(Stretch { start: edge.to_vec(), end: None }),
                _ => {}
            }
        }
        self
    }
}

impl Default for KeyScope {
    fn default() -> Self {
        Self::all()
    }
}

impl PartialEq for KeyScope {
    fn eq(&self, other: &Self) -> bool {
        self.kept == other.kept
    }
}

impl Eq for KeyScope {}

impl From<Vec<Stretch>> for KeyScope {
    fn from(kept: Vec<Stretch>) -> Self {
        Self { included: Some(kept), ..Self::all() }.settled()
    }
}

impl From<KeyScope> for Vec<Stretch> {
    fn from(scope: KeyScope) -> Self {
        scope.kept
    }
}

impl fmt::Display for KeyScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_all() || self.kept.is_empty() {
            return f.write_str(if self.is_all() { "every key" } else { "no key" });
        }
        for (at, stretch) in self.kept.iter().enumerate() {
            f.write_str(if at == 0 { "keys " } else { ", and " })?;
            let start = stretch.start.escape_ascii();
            match stretch.end.as_deref().map(<[u8]>::escape_ascii) {
                _ if *stretch == Stretch::under(&stretch.start) => {
                    write!(f, "that start with \"{start}\"")
                }
                None => write!(f, "from \"{start}\" on"),
                Some(end) if stretch.start.is_empty() => write!(f, "below \"{end}\""),
                Some(end) => write!(f, "from \"{start}\" to below \"{end}\""),
            }?;
        }
        Ok(())
    }
}

impl fmt::Debug for KeyScope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KeyScope({self})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_what_its_rules_say_in_whatever_order_they_came() {
        let alphabet = [0, b'a', b'b', 0xff];
        let pairs = alphabet.iter().flat_map(|&a| alphabet.map(|b| vec![a, b]));
        let words: Vec<Vec<u8>> =
            pairs.chain(alphabet.map(|a| vec![a])).chain([Vec::new()]).collect();
        for a in &words {
            for b in &words {
                for c in &words {
                    let range = || b.as_slice()..=c.as_slice();
                    let scope = KeyScope::all().include_prefix(a).exclude_range(range());
                    assert_eq!(scope, KeyScope::all().exclude_range(range()).include_prefix(a));
                    let rest = KeyScope::all().exclude_prefix(a).include_range(range());
                    assert_eq!(scope.first_shared(&rest), None);
                    for key in &words {
                        let (is_under, is_between) = (key.starts_with(a), b <= key && key <= c);
                        assert_eq!(scope.contains(key), is_under && !is_between, "{scope} {key:?}");
                        assert_eq!(rest.contains(key), !is_under && is_between, "{rest} {key:?}");
                    }
                }
            }
        }
    }

    #[test]
    fn scopes_with_the_same_keys_are_equal() {
        let halves = KeyScope::all().include_prefix("a").include_prefix("b");
        assert_eq!(halves, KeyScope::all().include_range("a".as_bytes().."c".as_bytes()));
        assert!(KeyScope::all().include_prefix("").is_all());
        assert_eq!(halves.first_shared(&KeyScope::all().include_prefix("b/")), Some(&b"b/"[..]));
        assert_eq!(
            KeyScope::all().exclude_prefix("m").to_string(),
            r#"keys below "m", and from "n" on"#
        );
    }
}
