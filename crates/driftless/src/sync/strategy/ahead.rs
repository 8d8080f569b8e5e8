//! A sketch that goes with a pass's first message, sized by what is expected to differ.
//!
//! It takes the place of the probe, and is then the first part of `polynomial` or `ibf`. If it
//! falls a little short, that strategy goes on from it. If it falls far short, it is dropped, and
//! the pass begins as any other. A peer of release 1 always drops it.

use super::Strategy;
use super::extending::{Decoding, Extending, Layout};
use super::ibf::Ibf;
use super::method::Found;
use super::opening::PROBE_CAPACITY;
use super::polynomial::Polynomial;
use super::sizing::Size;
use crate::codec::{self, Reader};
use crate::error::{Attempt, Error};
use crate::limits::MAX_FRAME_BYTES;
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

/// It is part of one message, which must fit a frame.
const MAX_BYTES: usize = MAX_FRAME_BYTES - (4 << 10);
/// So it finds all that the probe would, and its length is never the probe's.
const MIN_SYMBOLS: usize = PROBE_CAPACITY + 2;
/// Up to here `polynomial` is quick on any link. Unlike `ibf`, it is sure to find a few differences.
const MAX_FEW: u64 = 40;
/// A sketch with higher odds of falling short is chosen only if the other's are higher still.
const MAX_ODDS: f64 = 0.15;

/// The initiator's side.
#[derive(Clone, Copy)]
pub(in crate::sync) struct Ahead {
    pub strategy: Strategy,
    /// The differences that it was sized for.
    pub expected: u64,
    pub cost: Cost,
    layout: Layout,
}

impl Ahead {
    /// The best sketch for so many differences, unless the stored ones or a frame cannot hold it.
    pub(in crate::sync) fn choose(situation: &Situation) -> Option<Self> {
        let of = |strategy, Size { groups, first, cost }| {
            let layout = Layout { groups, first: first as u32 };
            Self { strategy, expected: situation.differences, cost, layout }
        };
        let polynomial = Size::ahead::<Polynomial>(situation, MIN_SYMBOLS, MAX_BYTES);
        let ibf = Size::ahead::<Ibf>(situation, MIN_SYMBOLS, MAX_BYTES)
            .filter(|_| situation.differences > MAX_FEW);
        let both = [
            polynomial.map(|size| of(Strategy::Polynomial, size)),
            ibf.map(|size| of(Strategy::Ibf, size)),
        ];
        let rank = |one: &Self| {
            ((one.cost.round_trips - 1.0).max(MAX_ODDS), situation.speed.nanos(&one.cost))
        };
        let is_frugal = |one: &Self| one.cost.bytes <= situation.most_bytes();
        both.into_iter().flatten().filter(is_frugal).min_by(|a, b| {
            let (a, b) = (rank(a), rank(b));
            // On a slow link, bytes count for more than a round trip.
            let by_odds = a.0.total_cmp(&b.0);
            if situation.speed.is_slow() {
                a.1.total_cmp(&b.1)
            } else {
                by_odds.then(a.1.total_cmp(&b.1))
            }
        })
    }

    pub(in crate::sync) fn bytes(&self, view: &View) -> Attempt<Vec<u8>> {
        let mut bytes = codec::encode(&(self.strategy, self.layout));
        match self.strategy {
            Strategy::Ibf => Extending::<Ibf>::put_first(view, self.layout, &mut bytes),
            _ => Extending::<Polynomial>::put_first(view, self.layout, &mut bytes),
        }?;
        Ok(bytes)
    }

    /// The rest of the strategy, once the responder has taken it up.
    pub(in crate::sync) async fn lead(self, channel: &mut Channel, view: &View) -> Attempt<Found> {
        match self.strategy {
            Strategy::Ibf => Extending::<Ibf>::lead_on(channel, view, self.layout).await,
            _ => Extending::<Polynomial>::lead_on(channel, view, self.layout).await,
        }
    }
}

/// The responder's side.
pub(in crate::sync) struct TakenUp(Decoder);

enum Decoder {
    Polynomial(Decoding<Polynomial>),
    Ibf(Decoding<Ibf>),
}

impl TakenUp {
    /// Decodes what it can, and gives nothing if that is too little to go on from.
    pub(in crate::sync) fn of(view: &View, bytes: &[u8]) -> Attempt<Option<Self>> {
        let mut reader = Reader(bytes);
        let decoder = match reader.value() {
            Some((Strategy::Polynomial, layout)) => {
                Decoding::of_first(view, layout, reader)?.map(Decoder::Polynomial)
            }
            Some((Strategy::Ibf, layout)) => {
                Decoding::of_first(view, layout, reader)?.map(Decoder::Ibf)
            }
            _ => return Err(Error::protocol("a first sketch of an unknown kind").into()),
        };
        Ok(decoder.map(Self))
    }

    pub(in crate::sync) async fn follow(
        self,
        channel: &mut Channel,
        view: &View,
    ) -> Attempt<Found> {
        match self.0 {
            Decoder::Polynomial(decoding) => decoding.finish(channel, view).await,
            Decoder::Ibf(decoding) => decoding.finish(channel, view).await,
        }
    }
}
