//! The sync: two replicas find what differs, prove that they found all of it, and repair it.
//!
//! The *initiator* leads and decides; the *responder* follows its commands. They speak in strict
//! turns, so a blocking pipe cannot deadlock. Each side is an `async fn` over a [`Channel`],
//! which a [`Session`] polls by hand: that makes a state machine with no I/O and no runtime.
//! No lock is held across an `await`.
//!
//! For each collection whose root differs, the initiator runs *passes* over spans of positions
//! that are small enough for memory. A pass freezes a view on both sides, runs a strategy that
//! the planner picked, and sets the suspect positions aside. Only when what remains is proved
//! equal does it judge the keys and move them.
//!
//! Each part knows only those below it.
//!
//! | part | what it does |
//! |---|---|
//! | [`relay`](mod@relay) | carries a sync between two remote replicas |
//! | [`initiator`], [`responder`] | the two sides |
//! | [`repair`] | judges keys, and moves and applies records |
//! | [`protocol`] | the messages, the list of collections, and the proof |
//! | [`options`] | what the caller asks |
//! | [`report`] | what the caller is told |
//! | [`planner`] | picks a strategy |
//! | [`strategy`] | the ways to find what differs |
//! | [`cost`] | what the steps of a sync take |
//! | [`session`] | drives a side, with or without a stream |
//! | [`wire`] | frames and turns |

mod cost;
mod initiator;
mod options;
mod planner;
mod protocol;
mod relay;
mod repair;
mod report;
mod responder;
mod session;
mod strategy;
mod wire;

pub use cost::Link;
pub(crate) use initiator::{initiate, stage};
pub use options::{Direction, ServeOptions, StalePolicy, SyncOptions};
pub use planner::{Plan, Price};
pub(crate) use protocol::messages::Request;
pub(crate) use relay::be_driven;
pub use relay::relay;
pub(crate) use repair::{counterpart, destination};
pub use report::{CollectionReport, Notice, NoticeKind, Report, Served};
pub(crate) use responder::respond;
pub(crate) use session::Client;
pub use session::{Session, Step};
pub use strategy::Strategy;
pub(crate) use wire::{Channel, Name, Role};
