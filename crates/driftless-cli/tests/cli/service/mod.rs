//! `serve` and `sync --every`, as processes that run until they are stopped. Every connection
//! goes to a loopback port that the test holds.

mod cluster;
pub(crate) mod daemon;
mod job;
mod limits;
mod links;
mod mistakes;
mod owner;
mod peers;
mod processes;
mod proxy;
mod recipes;
mod renewal;
mod ssh;
mod stdio;
mod tls;
mod turns;
mod users;
mod watching;
