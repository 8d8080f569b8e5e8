//! Sets of the user's keys: the [`Bounds`] of a scan, and the [`KeyScope`] of a collection.

mod bounds;
mod scope;

pub(crate) use bounds::Bounds;
pub use scope::KeyScope;
