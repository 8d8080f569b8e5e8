//! The bytes of each sketch of one fixed set. Sketches are stored and sent, so if one of these
//! hashes changes, old and new versions no longer understand each other.

use driftless_sketch::Id;
use driftless_sketch::estimate::{StrataEstimator, TugOfWar};
use driftless_sketch::ibf::{Cell, CellsPerId, Ibf, RatelessIbf};
use driftless_sketch::polynomial::Evaluations;

fn ids() -> Vec<Id> {
    (0..999u64).map(|n| Id::truncate(n.pow(5))).chain([Id::MAX]).collect()
}

/// FNV-1a.
fn hash(bytes: impl IntoIterator<Item = u8>) -> u64 {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.into_iter().fold(0xcbf2_9ce4_8422_2325, step)
}

fn hash_cells(cells: &[Cell]) -> u64 {
    hash(cells.iter().flat_map(|cell| cell.to_bytes()))
}

#[test]
fn evaluations_keep_their_bytes() {
    let mut evaluations = Evaluations::new(0..64);
    evaluations.insert_all(&ids());
    let bytes = evaluations.values().into_iter().flat_map(|value| value.get().to_le_bytes());
    assert_eq!(hash(bytes), 0x7213_a0e8_ec08_3fcc);
}

#[test]
fn filters_keep_their_bytes() {
    let mut rateless = RatelessIbf::new(0..100_000);
    rateless.insert_all(&ids());
    assert_eq!(hash_cells(rateless.cells()), 0xc4a8_6930_067a_8fbe);

    for (per_id, expected) in
        [(CellsPerId::Three, 0x51aa_70be_2662_f363), (CellsPerId::Four, 0x405e_942e_aaec_0c3d)]
    {
        let mut fixed = Ibf::new(50, per_id);
        ids().into_iter().for_each(|id| fixed.insert(id));
        assert_eq!(hash_cells(fixed.cells()), expected);
    }
}

#[test]
fn estimators_keep_their_bytes() {
    let (mut tug, mut strata) = (TugOfWar::default(), StrataEstimator::default());
    for id in ids() {
        tug.insert(id);
        strata.insert(id);
    }
    assert_eq!(
        hash(tug.counters().iter().flat_map(|counter| counter.to_le_bytes())),
        0x1c60_fa57_215e_b1ce
    );
    assert_eq!(hash(strata.to_bytes()), 0xbb6f_defb_a5de_b55e);
}
