//! Invertible Bloom filters (IBFs): about twice the bytes of polynomials, decoded in linear time.
//!
//! Each id is added to a few [`Cell`]s. When one side's cells are subtracted from the other's, the
//! shared ids cancel. A cell left with one id gives it up, and taking that id out of its other
//! cells frees more: this is peeling.
//!
//! - [`Ibf`] has a fixed size (Eppstein, Goodrich, Uyeda and Varghese), so it needs an
//!   [estimate](crate::estimate) of the difference first.
//! - [`RatelessIbf`] is an endless sequence of cells, of which every prefix is a filter (Yang,
//!   Gilad and Alizadeh). The sender continues until the [`RatelessDecoder`] is done.

mod cell;
mod fixed;
pub(crate) mod peel;
mod rateless;
pub(crate) mod walk;

pub use cell::Cell;
pub use fixed::{CellsPerId, Ibf, IbfError};
pub use rateless::{RatelessDecoder, RatelessIbf};
