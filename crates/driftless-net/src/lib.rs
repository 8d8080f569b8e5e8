//! Runs a [`driftless::Replica`] as a service, on tokio and rustls.
//!
//! | type | job |
//! |---|---|
//! | [`Server`] | answers peers over TCP, with caps on connections, syncs and silence |
//! | [`Job`] | syncs with a list of peers, round after round |
//! | [`RollingVerify`] | recounts the data slowly, to find rot |
//! | [`Peer`] | an address: one sync with it, or a blocking [`Connection`] to it |
//! | [`Caller`] | sends an application's own messages to a [`Server`] that answers those |
//! | [`Tls`], [`keygen`], [`revoke`] | mutual TLS, and the certificates for it |
//!
//! Every call into the engine runs on tokio's blocking pool, so any runtime
//! will do, a single-threaded one included. Logs go to `tracing`, and metrics to
//! the `metrics` facade.
//!
//! ```no_run
//! use driftless_net::{ConnectOptions, Job, JobOptions, Security, Server, ServerOptions, Stop, Tls};
//!
//! # async fn host(replica: driftless::Replica) -> driftless_net::Result<()> {
//! let tls = Security::Tls(Tls::load("certs/ca.pem", "certs/db1.pem", "certs/db1.key")?);
//! let stop = Stop::new();
//!
//! let options = ServerOptions::default().security(tls.clone());
//! let server = Server::bind(replica.clone(), "db1:7411", options).await?;
//! let options = JobOptions::default().connect(ConnectOptions::default().security(tls));
//! let job = Job::new(replica, ["tcp://db2:7411".parse()?], options);
//! tokio::join!(server.run(stop.clone()), job.run(stop.clone())); // Until `stop.stop()`.
//! # Ok(())
//! # }
//! ```

mod call;
mod client;
mod descriptors;
mod error;
mod job;
mod offload;
mod pace;
mod rolling;
mod security;
mod server;
mod stop;
mod stream;
mod telemetry;
mod tls;
mod transport;

pub use client::{Caller, ConnectOptions, Connection, Peer};
pub use error::{Error, Result};
pub use job::{Job, JobOptions, Schedule};
pub use rolling::RollingVerify;
pub use security::Security;
pub use server::{Server, ServerOptions};
pub use stop::Stop;
pub use tls::{Tls, keygen, revoke};
