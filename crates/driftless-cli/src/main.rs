//! The `driftless` command line.

mod args;
mod compare;
mod demo;
mod directory;
mod error;
mod escape;
mod events;
mod exit;
mod finding;
mod format;
mod input;
mod local;
mod output;
mod progress;
mod scope;
mod service;
mod settings;
mod setup;
mod units;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let outcome = match args::Cli::try_parse() {
        Ok(cli) => {
            service::init_logging();
            cli.run()
        }
        Err(usage) => error::from_usage(&usage),
    };
    match outcome {
        Ok(exit) => exit.into(),
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // With standard error gone too, the exit code is all that is left to say it.
            let _ = writeln!(io::stderr(), "driftless: {}", error::describe(&error));
            exit::Exit::Failed.into()
        }
    }
}
