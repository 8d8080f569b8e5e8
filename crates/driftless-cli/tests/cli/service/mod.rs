//! `serve` and `sync --every`, as processes that run until they are stopped. Every connection
//! goes to a loopback port that the test holds.

mod cluster;
mod daemon;
mod job;
mod owner;
mod peers;
mod proxy;
mod tls;
mod watching;
