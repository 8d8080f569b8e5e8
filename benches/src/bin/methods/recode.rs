//! How much recoding saves over sending blocks at random.

use driftless_sketch::Id;
use driftless_sketch::recode::{Decoder, Encoder, degree_for};
use driftless_sketch::sample::Overlap;

use crate::{Misses, Outcome};

const BLOCKS: u64 = 20_000;

/// The share of symbols, in the first four passes, that hold nothing which the receiver began without;
/// and the symbols sent for each missing block by the time that 95% of those have arrived.
fn measure(held: u64, degree: u32) -> Outcome<(f64, f64)> {
    let block = |n: u64| (Id::truncate(n), n.to_le_bytes().to_vec());
    let encoder = Encoder::new((0..BLOCKS).map(block), degree, 1);
    let early = 4 * (BLOCKS / u64::from(degree)) as usize;
    let useless = encoder
        .clone()
        .take(early)
        .filter(|symbol| symbol.ids().iter().all(|id| id.get() < held))
        .count();

    let (mut decoder, mut sent, missing) = (Decoder::new((0..held).map(block)), 0, BLOCKS - held);
    for symbol in encoder {
        decoder.receive(symbol)?;
        sent += 1;
        if decoder.blocks().len() as u64 >= BLOCKS - missing / 20 {
            break;
        }
    }
    Ok((useless as f64 / early as f64, f64::from(sent) / missing as f64))
}

pub(crate) fn run(misses: &mut Misses) -> Outcome {
    println!(
        "Recoding 20,000 blocks: share of useless symbols, and symbols a missing block until 95% have arrived"
    );
    println!("containment  degree  useless: random  recoded  (c^degree)  symbols: random  recoded");
    for percent in [50, 80, 90, 95] {
        let (held, containment) = (BLOCKS * percent / 100, percent as f64 / 100.0);
        let degree = degree_for(Overlap::new(held, BLOCKS, held));
        let ((plain_useless, plain_sent), (useless, sent)) =
            (measure(held, 1)?, measure(held, degree)?);
        let theory = containment.powf(degree.into());
        println!(
            "{containment:>11.2}  {degree:>6}  {plain_useless:>15.3}  {useless:>7.3}  {theory:>10.3}  {plain_sent:>15.2}  {sent:>7.2}"
        );
        misses.expect(
            useless <= theory + 0.015,
            format!("recoding at {containment}: {useless:.3} useless"),
        );
        misses.expect(
            sent < plain_sent,
            format!("recoding at {containment}: {sent:.2} symbols a block"),
        );
    }
    Ok(())
}
