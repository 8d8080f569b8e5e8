//! The sync: two replicas find what differs, prove that they found all of it, and repair it.
//!
//! The *initiator* leads and decides; the *responder* follows its commands. They speak in strict
//! turns, so a blocking pipe cannot deadlock. Each side is an `async fn` over a [`Channel`],
//! which a [`Session`] polls by hand: that makes a state machine with no I/O and no runtime.
//! No lock is held across an `await`.
//!
//! For each collection whose root differs ([`catalog`]), the initiator runs *passes* over spans
//! of positions that are small enough for memory. A pass freezes a view on both sides, runs a
//! [`strategy`] that the [`planner`] picked, and sets the suspect positions aside ([`findings`]).
//! Only when what remains is proved equal does it [`judge`] the keys and move them ([`transfer`]).

mod blocking;
mod catalog;
mod findings;
mod initiator;
mod intake;
mod judge;
mod messages;
mod notice;
mod options;
mod party;
mod planner;
mod read_ahead;
mod relay;
mod report;
mod responder;
mod serve;
mod session;
mod spread;
mod strategy;
mod tally;
mod terms;
mod transfer;
mod wire;

pub(crate) use blocking::Client;
pub(crate) use catalog::{counterpart, destination};
pub(crate) use initiator::initiate;
pub(crate) use messages::Request;
pub use notice::{Notice, NoticeKind};
pub use options::{Direction, ServeOptions, StalePolicy, SyncOptions};
pub use planner::{Link, Plan, Price};
pub use relay::relay;
pub use report::{CollectionReport, Report, Served};
pub(crate) use serve::serve;
pub use session::{Session, Step};
pub use strategy::Strategy;
pub(crate) use wire::{Channel, Name, Role};
