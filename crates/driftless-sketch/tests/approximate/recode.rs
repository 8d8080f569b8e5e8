use std::collections::BTreeMap;

use driftless_sketch::recode::{Decoder, Encoder, Received, degree_for};
use driftless_sketch::sample::Overlap;
use driftless_sketch::{Id, SketchError};

/// Blocks of differing lengths, some empty and some ending in zeros.
fn blocks(count: u64) -> BTreeMap<Id, Vec<u8>> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..count)
        .map(|n| (Id::truncate(n), (0..rng.u8(..20)).map(|_| rng.u8(..4)).collect()))
        .collect()
}

#[test]
fn the_degree_follows_the_containment() {
    let degrees =
        [0, 500, 800, 900, 999, 1000].map(|shared| degree_for(Overlap::new(1000, 1000, shared)));
    assert_eq!(degrees, [1, 3, 9, 19, 256, 256]);
    assert_eq!(degree_for(Overlap::new(0, 0, 0)), 1);
}

#[test]
fn an_xor_of_nine_is_useless_as_seldom_as_published() {
    for (degree, published) in [(1, 0.8), (9, 0.134)] {
        let symbols = Encoder::new(blocks(20_000), degree, 1).take(8000);
        let useless =
            symbols.filter(|symbol| symbol.ids().iter().all(|id| id.get() < 16_000)).count();
        assert!(
            (useless as f64 / 8000.0 - published).abs() < 0.015,
            "{useless} at degree {degree}"
        );
    }
}

#[test]
fn the_receiver_gets_every_block_whatever_the_degree() {
    let all = blocks(300);
    for (held, degree) in [(0, 1), (0, 9), (0, u32::MAX), (240, 0), (240, 9), (299, 256)] {
        let mut decoder = Decoder::new(all.clone().into_iter().take(held));
        let mut recovered = 0;
        for symbol in Encoder::new(all.clone(), degree, 2).take(2000) {
            if let Received::Recovered(ids) = decoder.receive(symbol).unwrap() {
                recovered += ids.len();
            }
        }
        assert_eq!((recovered, decoder.waiting()), (300 - held, 0));
        assert_eq!(decoder.into_blocks(), all);
    }
}

#[test]
fn recoding_needs_under_half_the_symbols_that_plain_blocks_need() {
    let all = blocks(5000);
    let [plain, recoded] = [1, 9].map(|degree| {
        let mut decoder = Decoder::new(all.clone().into_iter().take(4000));
        let mut symbols = Encoder::new(all.clone(), degree, 3);
        symbols
            .position(|symbol| decoder.receive(symbol).is_ok() && decoder.blocks().len() >= 4950)
            .unwrap()
    });
    assert!(recoded * 2 < plain, "{recoded} against {plain}");
}

#[test]
fn a_symbol_that_does_not_fit_is_an_error_and_changes_nothing() {
    let symbol = Encoder::new((0..4).map(|n| (Id::truncate(n), [7; 4])), 2, 4).next().unwrap();
    let mut decoder = Decoder::new([(symbol.ids()[0], vec![7; 64])]);
    assert!(matches!(decoder.receive(symbol), Err(SketchError::Mismatch(_))));
    assert_eq!((decoder.blocks().len(), decoder.waiting()), (1, 0));
}

#[test]
fn no_blocks_make_no_symbols() {
    assert_eq!(Encoder::new(blocks(0), 9, 0).next(), None);
}
