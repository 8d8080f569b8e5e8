//! The content of pages: the list of trees, and the nodes of each.
//!
//! A tree is a B-link tree. Each node covers a range of keys and names its right neighbour, so a
//! search that lands too far to the left only has to walk on.

use std::collections::BTreeMap;

use super::PageId;
use super::cursor::Cursor;

impl PageId {
    /// The page that lists the trees.
    pub(crate) const ROOTS: Self = Self(0);
}

/// Each tree's name and root, from the body of [`PageId::ROOTS`].
pub(crate) fn roots(body: &[u8]) -> Option<BTreeMap<Vec<u8>, PageId>> {
    let (mut cursor, mut roots) = (Cursor(body), BTreeMap::new());
    while !cursor.is_empty() {
        roots.insert(cursor.string()?.to_vec(), PageId(cursor.varint()?));
    }
    Some(roots)
}

#[derive(Debug)]
pub(crate) enum Content {
    Rows(BTreeMap<Vec<u8>, Vec<u8>>),
    /// Each child, after the lowest key that it covers.
    Children(Vec<(Vec<u8>, PageId)>),
}

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) low: Vec<u8>,
    /// The lowest key above its range, unless it is the last node of its level.
    pub(crate) high: Option<Vec<u8>>,
    pub(crate) next: Option<PageId>,
    pub(crate) content: Content,
    /// The length of the start that its keys share, and are stored without.
    prefix: usize,
    /// A child that is being merged into its left neighbour.
    merging: Option<PageId>,
}

impl Node {
    pub(crate) fn parse(body: &[u8]) -> Option<Self> {
        let mut cursor = Cursor(body);
        let mut page = || cursor.varint().map(|id| (id > 0).then_some(PageId(id)));
        let (next, merging) = (page()?, page()?);
        let (_is_merged, prefix) = (cursor.byte()?, usize::from(cursor.byte()?));
        let (low, high) = (cursor.string()?, cursor.string()?);
        let (is_leaf, count) = (cursor.byte()? == 0, cursor.varint()?);
        let shared = low.get(..prefix)?;
        let key = |_| Some([shared, cursor.string()?].concat());
        let keys = (0..count).map(key).collect::<Option<Vec<_>>>()?.into_iter();
        let content = if is_leaf {
            let row = |key| Some((key, cursor.string()?.to_vec()));
            Content::Rows(keys.map(row).collect::<Option<_>>()?)
        } else {
            let child = |key| Some((key, PageId(cursor.varint()?)));
            Content::Children(keys.map(child).collect::<Option<_>>()?)
        };
        let high = (!high.is_empty()).then(|| high.to_vec());
        Some(Self { low: low.to_vec(), high, next, content, prefix, merging })
    }

    /// Makes the change that a later message holds.
    pub(crate) fn apply(&mut self, body: &[u8]) -> Option<()> {
        let mut cursor = Cursor(body);
        let shared = &self.low[..self.prefix];
        match (cursor.byte()?, &mut self.content) {
            (0, Content::Rows(rows)) => {
                rows.insert([shared, cursor.string()?].concat(), cursor.string()?.to_vec());
            }
            (1, Content::Rows(rows)) => drop(rows.remove(&[shared, cursor.string()?].concat())),
            (2, Content::Children(_)) => self.merging = Some(PageId(cursor.varint()?)),
            (3, Content::Children(children)) => {
                let merged = self.merging.take()?;
                children.retain(|&(_, child)| child != merged);
            }
            // The node takes no more changes, since it is being merged.
            (4, _) => {}
            _ => return None,
        }
        Some(())
    }

    /// The child at which a search for a key goes on.
    pub(crate) fn child_for(&self, key: &[u8]) -> Option<PageId> {
        let Content::Children(children) = &self.content else { return None };
        let candidates = &children[..children.partition_point(|(low, _)| &low[..] <= key)];
        // The left neighbour of a merging child either holds its rows by now, or leads to it.
        candidates.iter().rev().map(|&(_, child)| child).find(|&child| Some(child) != self.merging)
    }
}
