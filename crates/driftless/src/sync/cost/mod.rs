//! The cost model that the strategies and the planner share: what is known of a pass and of the
//! link, and what the steps of a sync take.

mod link;
mod price;
mod situation;

pub use link::Link;
pub(super) use link::{LinkSpeed, RoundTrip};
pub(super) use price::{Cost, nanos};
pub(super) use situation::Situation;
