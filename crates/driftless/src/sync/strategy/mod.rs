//! The ways to find the positions at which two views differ. Each is one [`Method`].
//!
//! A strategy only suggests. It may miss differences or name equal records; the proof that
//! follows decides, and Merkle descent finds whatever is left.

mod approximate;
mod art;
mod bloom;
mod extendable;
mod ibf;
mod ids;
mod merkle;
pub(super) mod opening;
mod polynomial;
mod sizing;
mod stream;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Channel;
use super::planner::{Cost, Situation};
use crate::digest::Totals;
use crate::error::{Attempt, Error};
use crate::record::Spans;
use crate::store::View;

/// What one side knows when a strategy ends.
#[derive(Default)]
pub(super) struct Found {
    /// Positions to set aside, besides any that the strategy has.
    pub suspects: Spans,
    /// On the responder: the initiator has yet to hear of them.
    pub is_news: bool,
    /// If only the peer's records were compared: those of ours that they matched, outside the
    /// suspects. The proof is then over these.
    pub matched: Option<Totals>,
}

impl Found {
    /// Suspects of which the peer knows all that it needs.
    pub(super) fn known(suspects: Spans) -> Self {
        Self { suspects, ..Self::default() }
    }

    fn news(suspects: Spans) -> Self {
        Self { suspects, is_news: true, matched: None }
    }
}

trait Method {
    fn cost(situation: &Situation) -> Cost;

    /// The initiator's part. The responder's findings come next.
    fn lead(
        channel: &mut Channel,
        view: &mut View,
        situation: &Situation,
    ) -> impl Future<Output = Attempt<Found>> + Send;

    /// The responder's part.
    fn follow(
        channel: &mut Channel,
        view: &mut View,
    ) -> impl Future<Output = Attempt<Found>> + Send;
}

macro_rules! strategies {
    ($($(#[$doc:meta])* $variant:ident = $name:literal by $method:ty,)*) => {
        /// A way to find what differs. Every one ends exact; they differ only in cost.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Strategy {
            /// In a report: the roots were equal, so nothing had to be found.
            #[default]
            None,
            $($(#[$doc])* $variant,)*
        }

        impl Strategy {
            /// Every strategy that can be forced.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            fn name(self) -> &'static str {
                match self {
                    Self::None => "none",
                    $(Self::$variant => $name,)*
                }
            }

            pub(super) fn cost(self, situation: &Situation) -> Cost {
                match self {
                    Self::None => Cost::default(),
                    $(Self::$variant => <$method>::cost(situation),)*
                }
            }

            pub(super) async fn lead(self, channel: &mut Channel, view: &mut View, situation: &Situation) -> Attempt<Found> {
                match self {
                    Self::None => Ok(Found::default()),
                    $(Self::$variant => <$method>::lead(channel, view, situation).await,)*
                }
            }

            pub(super) async fn follow(self, channel: &mut Channel, view: &mut View) -> Attempt<Found> {
                match self {
                    Self::None => Ok(Found::default()),
                    $(Self::$variant => <$method>::follow(channel, view).await,)*
                }
            }
        }
    };
}

// The order gives each its number on the wire.
strategies! {
    /// Interpolates the ratio of the two characteristic polynomials. It sends the fewest bytes.
    Polynomial = "polynomial" by extendable::Extending<polynomial::Polynomial>,
    /// Peels a rateless invertible Bloom filter. It decodes in linear time.
    Ibf = "ibf" by extendable::Extending<ibf::Ibf>,
    /// Descends the trie wherever its Merkle values differ. It also follows a sketch that failed.
    Merkle = "merkle" by merkle::Merkle,
    /// Searches the trie with an approximate summary of the other side's, then finishes by `Ibf`.
    Art = "art" by approximate::Approximating<art::Art>,
    /// Tests each record against a Bloom filter of the other side, then finishes by `Ibf`.
    Bloom = "bloom" by approximate::Approximating<bloom::Bloom>,
    /// The smaller side lists its ids. A one-way sync from it costs in proportion to its size.
    Ids = "ids" by ids::Ids,
    /// Compares every key and version. It suits an empty side, or one that differs throughout.
    Stream = "stream" by stream::Stream,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Strategy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let all = Self::ALL.iter().chain(&[Self::None]);
        all.copied().find(|strategy| strategy.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|strategy| strategy.name()).collect();
            Error::invalid(format!(
                "there is no strategy {name:?}; choose from {}",
                names.join(", ")
            ))
        })
    }
}
