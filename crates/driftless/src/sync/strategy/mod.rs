//! The ways to find the positions at which two views differ. Each is one [`Method`].
//!
//! A strategy only suggests. It may miss differences or name equal records; the proof that
//! follows decides, and Merkle descent finds whatever is left.
//!
//! To add one, implement [`Method`] in a file of its own, and name it in the list at the end of
//! this file. The planner, the protocol and the command line all go by that list.

mod ahead;
mod approximate;
mod art;
mod bloom;
mod extendable;
mod extending;
mod ibf;
mod ids;
mod merkle;
mod method;
pub(super) mod opening;
mod polynomial;
mod sizing;
mod stream;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub(super) use self::ahead::{Ahead, TakenUp};
pub(super) use self::method::Found;
use self::method::Method;
use super::cost::{Cost, Situation};
use super::wire::Channel;
use crate::error::{Attempt, Error};
use crate::store::View;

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

            pub(super) fn hides_suspects(self) -> bool {
                match self {
                    Self::None => false,
                    $(Self::$variant => <$method>::HIDES_SUSPECTS,)*
                }
            }

            pub(super) fn skips_destination(self, situation: &Situation) -> bool {
                match self {
                    Self::None => false,
                    $(Self::$variant => <$method>::skips_destination(situation),)*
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
    Polynomial = "polynomial" by extending::Extending<polynomial::Polynomial>,
    /// Peels a rateless invertible Bloom filter. It decodes in linear time.
    Ibf = "ibf" by extending::Extending<ibf::Ibf>,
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
