use std::collections::BTreeSet;

use driftless_sketch::art::{Element, Node, Prefix, Source, Trie};
use driftless_sketch::{Id, Leaf};

#[test]
fn every_node_equals_a_recount_after_inserts_and_removals() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut trie, mut model) = (Trie::new(), BTreeSet::new());
    for step in 0..6000 {
        // Few bits, at both ends, make long collapsed chains, shared ids and repeats.
        let id = Id::truncate(rng.u64(..4) << 61 | rng.u64(..4));
        let element = Element { id, leaf: Leaf::new(rng.u128(..2) << 127 | rng.u128(..2)) };
        if rng.u32(..100) < [95, 50, 1][step / 500 % 3] {
            assert_eq!(trie.insert(element), model.insert(element));
        } else {
            assert_eq!(trie.remove(element), model.remove(&element));
        }
        let depth = rng.u8(..=63);
        let prefix =
            Prefix::new((id.get() ^ rng.u64(..2) << rng.u8(..63)) >> (63 - depth), depth).unwrap();
        let under: Vec<Element> =
            model.iter().copied().filter(|element| prefix.contains(element.id)).collect();
        let value = under.iter().fold(Leaf::ZERO, |sum, element| sum ^ element.leaf);
        assert_eq!(trie.node(prefix), Ok(Some(Node { value, count: under.len() as u64 })));
        assert_eq!(trie.list(prefix), Ok(under));
    }
}

#[test]
fn prefixes_split_into_adjoining_ranges() {
    let parts: Vec<Prefix> = Prefix::ROOT.split(3).collect();
    assert_eq!((parts.len(), parts[0].first().get(), parts[7].last()), (8, 0, Id::MAX));
    assert!(parts.windows(2).all(|pair| pair[0].last().get() + 1 == pair[1].first().get()));
    assert_eq!(Some(parts[5]), Prefix::new(5, 3));
    assert_eq!(Prefix::new(0, 62).unwrap().split(255).count(), 2);
    assert_eq!([Prefix::new(8, 3), Prefix::new(0, 64)], [None, None]);
}
