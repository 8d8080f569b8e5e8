//! Part of a view as the trie that an approximate reconciliation tree searches: its upper nodes
//! are the stored Merkle values, and the index is the rest.

use std::cell::Cell;

use driftless_sketch::art::{Element, Node, Prefix, Source};

use super::{MAX_ASIDE_WEIGHT, View};
use crate::error::{Attempt, Stop};
use crate::record::{Position, Span};

/// What one search may list, in all. It keeps those that the other side lacks.
const MAX_LISTED: usize = MAX_ASIDE_WEIGHT / size_of::<Element>();

pub(crate) struct Subtrie<'a> {
    view: &'a View,
    span: Span,
    listed: Cell<usize>,
}

impl<'a> Subtrie<'a> {
    pub(crate) fn new(view: &'a View, span: Span) -> Self {
        Self { view, span, listed: Cell::new(0) }
    }

    /// The lowest node above the whole span.
    pub(crate) fn top(&self) -> Prefix {
        let depth = ((self.span.start ^ (self.span.end - 1)) as u32).leading_zeros();
        Prefix::new(self.span.start >> (32 - depth), depth as u8).unwrap_or(Prefix::ROOT)
    }

    fn under(&self, prefix: Prefix) -> Span {
        let (first, last) = (Position::of(prefix.first()), Position::of(prefix.last()));
        self.span.intersection(Span { start: Span::at(first).start, end: Span::at(last).end })
    }
}

impl Source for Subtrie<'_> {
    type Error = Stop;

    fn node(&self, prefix: Prefix) -> Attempt<Option<Node>> {
        let span = self.under(prefix);
        if span.width() == 0 {
            return Ok(Some(Node::default()));
        }
        let node = self.view.stored_node(span).filter(|_| prefix.depth() <= 32);
        Ok(node.map(|node| Node { value: node.value, count: node.count }))
    }

    fn list(&self, prefix: Prefix) -> Attempt<Vec<Element>> {
        let span = self.under(prefix);
        let fingerprints =
            if span.width() == 0 { Vec::new() } else { self.view.fingerprints(span)? };
        self.listed.set(self.listed.get() + fingerprints.len());
        if self.listed.get() > MAX_LISTED {
            return Err(Stop::Retry);
        }
        Ok(fingerprints.into_iter().map(|ours| Element { id: ours.id, leaf: ours.leaf }).collect())
    }
}
