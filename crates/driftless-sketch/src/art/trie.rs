//! The collapsed trie in memory: n elements, n − 1 forks, and a Merkle value at each.
//!
//! An element's path is its id's 63 bits followed by its leaf's 128, so that elements with one id
//! still part somewhere. No path is longer than that, which bounds the recursion.

use std::convert::Infallible;

use super::{Element, Node, Prefix, Source};
use crate::{Id, Leaf};

const ID_BITS: u8 = Prefix::MAX_DEPTH;

/// A set of elements that keeps its Merkle values current, at O(log n) an insert or a removal.
///
/// Its shape depends only on what it holds, never on the order of the changes.
///
/// ```
/// use driftless_sketch::Id;
/// use driftless_sketch::art::{Element, Trie};
///
/// let mut trie: Trie = (0..100).map(|n| Element::from(Id::truncate(n))).collect();
/// let before = trie.root();
/// let extra = Element::from(Id::truncate(1815));
/// assert!(trie.insert(extra) && trie.root() != before);
/// assert!(trie.remove(extra) && trie.root() == before);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Trie {
    root: Option<Branch>,
}

#[derive(Clone, Debug)]
enum Branch {
    Tip(Element),
    Fork(Box<Fork>),
}

#[derive(Clone, Debug)]
struct Fork {
    /// The first bit of the path in which the two children differ.
    bit: u8,
    /// An id that agrees, before that bit, with every id below.
    stem: Id,
    node: Node,
    children: [Branch; 2],
}

/// The child that `element` belongs to at a fork on `bit`.
fn side(element: Element, bit: u8) -> usize {
    match bit.checked_sub(ID_BITS) {
        None => (element.id.get() >> (ID_BITS - 1 - bit)) as usize & 1,
        Some(bit) => (element.leaf.get() >> (127 - bit)) as usize & 1,
    }
}

/// The first bit in which the paths of two unequal elements differ.
fn parting(a: Element, b: Element) -> u8 {
    match a.id.get() ^ b.id.get() {
        0 => ID_BITS + (a.leaf ^ b.leaf).get().leading_zeros() as u8,
        bits => bits.leading_zeros() as u8 - 1,
    }
}

impl Branch {
    fn node(&self) -> Node {
        match self {
            Branch::Tip(element) => Node { value: element.leaf, count: 1 },
            Branch::Fork(fork) => fork.node,
        }
    }

    /// The element that shares the longest path with `element`.
    fn nearest(&self, element: Element) -> Element {
        match self {
            Branch::Tip(found) => *found,
            Branch::Fork(fork) => fork.children[side(element, fork.bit)].nearest(element),
        }
    }

    /// Adds an absent element, whose path leaves the trie at `bit`.
    fn graft(&mut self, element: Element, bit: u8) {
        let old = self.node();
        let node = Node { value: old.value ^ element.leaf, count: old.count + 1 };
        match self {
            Branch::Fork(fork) if fork.bit < bit => {
                fork.node = node;
                fork.children[side(element, fork.bit)].graft(element, bit);
            }
            _ => {
                let mut children =
                    [std::mem::replace(self, Branch::Tip(element)), Branch::Tip(element)];
                children.swap(1, side(element, bit));
                *self = Branch::Fork(Box::new(Fork { bit, stem: element.id, node, children }));
            }
        }
    }

    /// Removes an element that lies under this fork.
    fn prune(&mut self, element: Element) {
        let Branch::Fork(fork) = self else { return };
        let side = side(element, fork.bit);
        if let Branch::Tip(_) = fork.children[side] {
            *self = std::mem::replace(&mut fork.children[1 - side], Branch::Tip(element));
        } else {
            fork.node = Node { value: fork.node.value ^ element.leaf, count: fork.node.count - 1 };
            fork.children[side].prune(element);
        }
    }

    fn collect(&self, out: &mut Vec<Element>) {
        match self {
            Branch::Tip(element) => out.push(*element),
            Branch::Fork(fork) => fork.children.iter().for_each(|child| child.collect(out)),
        }
    }
}

impl Trie {
    /// The empty set.
    pub fn new() -> Trie {
        Trie::default()
    }

    /// The XOR of all leaves, and their number.
    pub fn root(&self) -> Node {
        self.root.as_ref().map(Branch::node).unwrap_or_default()
    }

    /// Whether the set holds `element`.
    pub fn contains(&self, element: Element) -> bool {
        self.root.as_ref().is_some_and(|root| root.nearest(element) == element)
    }

    /// Adds `element`, and tells whether it was new.
    pub fn insert(&mut self, element: Element) -> bool {
        let Some(root) = &mut self.root else {
            self.root = Some(Branch::Tip(element));
            return true;
        };
        let nearest = root.nearest(element);
        if nearest != element {
            root.graft(element, parting(nearest, element));
        }
        nearest != element
    }

    /// Removes `element`, and tells whether it was there.
    pub fn remove(&mut self, element: Element) -> bool {
        let held = self.contains(element);
        match &mut self.root {
            Some(root @ Branch::Fork(_)) if held => root.prune(element),
            root if held => *root = None,
            _ => {}
        }
        held
    }

    /// The branch that holds exactly the elements under `prefix`, if there are any.
    fn under(&self, prefix: Prefix) -> Option<&Branch> {
        let path = Element { id: prefix.first(), leaf: Leaf::ZERO };
        let mut branch = self.root.as_ref()?;
        loop {
            match branch {
                Branch::Fork(fork) if fork.bit < prefix.depth() => {
                    branch = &fork.children[side(path, fork.bit)]
                }
                Branch::Fork(fork) => return prefix.contains(fork.stem).then_some(branch),
                Branch::Tip(element) => return prefix.contains(element.id).then_some(branch),
            }
        }
    }
}

impl Source for Trie {
    type Error = Infallible;

    fn node(&self, prefix: Prefix) -> Result<Option<Node>, Infallible> {
        Ok(Some(self.under(prefix).map(Branch::node).unwrap_or_default()))
    }

    fn list(&self, prefix: Prefix) -> Result<Vec<Element>, Infallible> {
        let mut elements = Vec::new();
        if let Some(branch) = self.under(prefix) {
            branch.collect(&mut elements);
        }
        Ok(elements)
    }
}

impl Extend<Element> for Trie {
    fn extend<I: IntoIterator<Item = Element>>(&mut self, elements: I) {
        for element in elements {
            self.insert(element);
        }
    }
}

impl FromIterator<Element> for Trie {
    fn from_iter<I: IntoIterator<Item = Element>>(elements: I) -> Trie {
        let mut trie = Trie::new();
        trie.extend(elements);
        trie
    }
}
