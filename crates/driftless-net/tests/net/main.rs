//! The crate as a host uses it, on a runtime of one thread. Every connection goes to a loopback
//! port that the test holds.

mod calls;
mod client;
mod job;
mod server;
mod support;
mod tls;
