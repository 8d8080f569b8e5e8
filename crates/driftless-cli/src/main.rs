//! The `driftless` command line.

mod args;
mod compare;
mod demo;
mod descriptors;
mod directory;
mod error;
mod escape;
mod events;
mod exit;
mod finding;
mod format;
mod input;
mod keys;
mod local;
mod output;
mod progress;
mod reach;
mod report;
mod safeguards;
mod scope;
mod service;
mod settings;
mod setup;
mod shutdown;
mod units;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let outcome = match args::Cli::try_parse() {
        Ok(cli) => {
            service::init_logging();
            descriptors::raise_limit();
            cli.run()
        }
        Err(usage) => error::from_usage(&usage),
    };
    shutdown::resume_termination();
    error::report(outcome).into()
}
