//! Ranges of positions, which are how both sides of a sync name records without their keys.

use super::Position;
use crate::codec::{Reader, put_varint};

/// The positions from `start` up to, and not including, `end`.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub(crate) struct Span {
    pub start: u64,
    pub end: u64,
}

impl Span {
    pub(crate) const ALL: Self = Self { start: 0, end: 1 << 32 };

    pub(crate) fn at(position: Position) -> Self {
        let start = u64::from(position.0);
        Self { start, end: start + 1 }
    }

    pub(crate) fn width(self) -> u64 {
        self.end.saturating_sub(self.start)
    }

    pub(crate) fn contains(self, position: Position) -> bool {
        (self.start..self.end).contains(&u64::from(position.0))
    }

    /// Whether `other` is a span, and lies inside this one.
    pub(crate) fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.start < other.end && other.end <= self.end
    }

    pub(crate) fn intersection(self, other: Self) -> Self {
        Self { start: self.start.max(other.start), end: self.end.min(other.end) }
    }

    /// Cuts this into at most `count` spans of equal width.
    pub(crate) fn split(self, count: u64) -> impl Iterator<Item = Self> {
        let step = self.width().div_ceil(count).max(1);
        (0..self.width().div_ceil(step)).map(move |part| {
            let start = self.start + part * step;
            Self { start, end: self.end.min(start + step) }
        })
    }

    /// The items that lie in this span, of a list in order of position.
    pub(crate) fn slice<T>(self, items: &[T], position: impl Fn(&T) -> Position) -> &[T] {
        let below = |bound: u64| items.partition_point(|item| u64::from(position(item).0) < bound);
        &items[below(self.start)..below(self.end.max(self.start))]
    }
}

/// A set of positions, as ascending spans that do not touch.
#[derive(Clone, Debug, Default)]
pub(crate) struct Spans(Vec<Span>);

impl Spans {
    pub(crate) fn as_slice(&self) -> &[Span] {
        &self.0
    }

    pub(crate) fn contains(&self, position: Position) -> bool {
        let next = self.0.partition_point(|span| span.end <= u64::from(position.0));
        self.0.get(next).is_some_and(|span| span.contains(position))
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        self.0.iter().chain(&other.0).copied().collect()
    }

    /// Packs ascending spans: for each, twice the gap before it (plus one if it is wider
    /// than a single position), and then the width of a wider one.
    pub(crate) fn pack(spans: &[Span]) -> Vec<u8> {
        let mut out = Vec::with_capacity(spans.len() * 4);
        let mut last = 0;
        for span in spans {
            let wide = span.width() > 1;
            put_varint(&mut out, (span.start - last) << 1 | u64::from(wide));
            if wide {
                put_varint(&mut out, span.width());
            }
            last = span.end;
        }
        out
    }

    /// Unpacks at most `limit` spans, all inside `bounds`.
    pub(crate) fn unpack(bytes: &[u8], bounds: Span, limit: usize) -> Option<Vec<Span>> {
        let mut reader = Reader(bytes);
        let mut spans = Vec::new();
        let mut last = 0u64;
        while !reader.is_empty() {
            let head = reader.varint()?;
            let start = last.checked_add(head >> 1)?;
            last = start.checked_add(if head & 1 == 1 { reader.varint()? } else { 1 })?;
            let span = Span { start, end: last };
            if !bounds.covers(span) || spans.len() == limit {
                return None;
            }
            spans.push(span);
        }
        Some(spans)
    }
}

impl FromIterator<Span> for Spans {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        let mut spans: Vec<Span> = spans.into_iter().filter(|span| span.width() > 0).collect();
        spans.sort_unstable();
        spans.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        Self(spans)
    }
}
