//! The receiver's walk down its own trie, guided by the sender's summary.
//!
//! Inner values only steer it. An element is reported when the leaf filter lacks it, and a filter
//! never lacks what was put in, so nothing reported is wrong.

use super::source::Listing;
use super::{ArtSummary, Element, Node, Prefix, Source};

/// What a search found, and what it took.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Search {
    /// Elements of ours that the sender certainly lacks, in order.
    pub missing: Vec<Element>,
    /// How many of our nodes were compared with the summary.
    pub visited: u64,
}

impl ArtSummary {
    /// Finds most of the elements that `source` holds under this summary's scope and its sender lacks.
    ///
    /// It visits O(d log n) nodes, and lists a prefix only to go below the nodes that the source
    /// knows, or to name a missing element.
    ///
    /// # Errors
    /// If a read of the source fails.
    pub fn search<S: Source>(&self, source: &S) -> Result<Search, S::Error> {
        let mut walk = Walk { summary: self, search: Search::default() };
        match source.node(self.scope)? {
            Some(node) => walk.visit(source, self.scope, node, 0)?,
            None => {
                let listing = Listing::read(source, self.scope)?;
                let Ok(()) = walk.visit(&listing, self.scope, listing.node_of(&listing.whole()), 0);
            }
        }
        Ok(walk.search)
    }
}

struct Walk<'a> {
    summary: &'a ArtSummary,
    search: Search,
}

impl Walk<'_> {
    /// Compares one node, below `run` matches in a row, and goes on if it may differ.
    fn visit<S: Source>(
        &mut self,
        source: &S,
        prefix: Prefix,
        node: Node,
        run: u8,
    ) -> Result<(), S::Error> {
        if node.count == 0 {
            return Ok(());
        }
        self.search.visited += 1;
        match self.summary.exact_match(prefix, node.value) {
            Some(true) => Ok(()),
            _ if node.count == 1 && self.summary.may_hold_leaf(node.value) => Ok(()),
            _ if node.count == 1 => self.report(source, prefix),
            None if self.summary.may_hold_inner(node.value) => {
                if run < self.summary.correction {
                    self.expand(source, prefix, node, run + 1)
                } else {
                    Ok(())
                }
            }
            _ => self.expand(source, prefix, node, 0),
        }
    }

    /// Visits the children of a node.
    fn expand<S: Source>(
        &mut self,
        source: &S,
        prefix: Prefix,
        node: Node,
        run: u8,
    ) -> Result<(), S::Error> {
        if prefix.depth() == Prefix::MAX_DEPTH {
            self.search.visited += node.count;
            return self.report(source, prefix);
        }
        let (level, exact) =
            (prefix.depth() - self.summary.scope.depth(), self.summary.exact_levels());
        let step = if level < exact { 1 } else { self.summary.step };
        let mut children = [Node::default(); 16];
        for (slot, child) in children.iter_mut().zip(prefix.split(step)) {
            let Some(known) = source.node(child)? else {
                let listing = Listing::read(source, prefix)?;
                let Ok(()) = self.expand(&listing, prefix, listing.node_of(&listing.whole()), run);
                return Ok(());
            };
            *slot = known;
        }
        let filtered = exact == 0 || level > exact;
        for (&below, child) in children.iter().zip(prefix.split(step)) {
            // An only child is the same node of the collapsed trie, and has had its test.
            if filtered && below.count > 1 && below.count == node.count {
                self.expand(source, child, below, run)?;
            } else {
                self.visit(source, child, below, run)?;
            }
        }
        Ok(())
    }

    /// Reports the elements under `prefix` that the leaf filter lacks.
    fn report<S: Source>(&mut self, source: &S, prefix: Prefix) -> Result<(), S::Error> {
        let listing = Listing::read(source, prefix)?;
        let missing =
            listing.elements().iter().filter(|element| !self.summary.may_hold_leaf(element.leaf));
        self.search.missing.extend(missing);
        Ok(())
    }
}
