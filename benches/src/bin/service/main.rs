//! Measures a server over TLS on loopback: its memory under a hundred peers, and what a repair
//! does to its host's writes. It fails if either passes its bound.
//!
//! The server is this same program, run again as a child, so that its figures are its own.

mod child;
mod crowd;
mod latency;
mod server;
mod writer;

use std::process::ExitCode;

use driftless_benches::{Outcome, Scorecard};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<ExitCode> {
    if let [engine, certificates] = &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        server::run(engine, certificates.as_ref()).await?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut scorecard = Scorecard::default();
    crowd::measure(&mut scorecard).await?;
    latency::measure(&mut scorecard).await?;
    Ok(scorecard.conclude())
}
