//! Turns any failure into one line that names the cause and what to do.

use std::io::{self, Write};

use anyhow::{Result, anyhow};
use clap::error::{ContextKind, ErrorKind as UsageKind};
use driftless::{Error, ErrorKind};
use driftless_net::Error as NetError;

use crate::exit::Exit;
use crate::{escape, output};

/// Prints a command's error, if it has one, and gives its exit code.
pub(crate) fn report(outcome: Result<Exit>) -> Exit {
    match outcome {
        Ok(exit) => exit,
        Err(error) if output::is_closed_pipe(&error) => Exit::Success,
        Err(error) => {
            // With standard error gone too, the exit code is all that is left to say it.
            let _ = writeln!(io::stderr(), "driftless: {}", describe(&error));
            Exit::Failed
        }
    }
}

/// The line for an error, with the command or flag that the library cannot know of.
pub(crate) fn describe(error: &anyhow::Error) -> String {
    let mut line = String::new();
    for cause in error.chain() {
        let said = cause.to_string();
        // Many errors quote their source already.
        if !line.contains(&said) {
            line = if line.is_empty() { said } else { format!("{line}: {said}") };
        }
        // The libraries' own errors say all of it, and in plainer words than their sources.
        if cause.is::<Error>() || cause.is::<NetError>() {
            break;
        }
    }
    if let Some(hint) = error.chain().find_map(hint) {
        line = format!("{line} ({hint})");
    }
    escape::message(&line)
}

const ADOPT: &str = "`driftless adopt DIR`";
const VERIFY: &str = "`driftless verify DIR`, then with --repair or --refetch if rows disagree";
const SETTINGS: &str = "--mode and --secret-file of init and adopt";
const FORCE: &str = "--force";
const TIMEOUT: &str = "--timeout allows a longer silence";

fn hint(cause: &(dyn std::error::Error + 'static)) -> Option<&'static str> {
    #[cfg(feature = "rocksdb")]
    if let Some(driftless_rocksdb::Error::Unfollowable { .. }) = cause.downcast_ref() {
        return Some(
            "--collection of `driftless follow`, or of `serve` and `diff` on a plain database",
        );
    }
    match cause.downcast_ref() {
        Some(NetError::Exposed { .. }) => Some("`driftless keygen` and --tls, or --insecure"),
        Some(NetError::Stalled { .. }) => Some(TIMEOUT),
        Some(NetError::Replica(error)) => library_hint(error),
        _ => library_hint(cause.downcast_ref()?),
    }
}

fn library_hint(error: &Error) -> Option<&'static str> {
    let is_ours = error.peer_kind().is_none();
    Some(match error.peer_kind().unwrap_or(error.kind()) {
        ErrorKind::NeedsAdoption | ErrorKind::Adopting => ADOPT,
        ErrorKind::NeedsVerify => VERIFY,
        ErrorKind::SettingsMismatch => SETTINGS,
        ErrorKind::MirrorGuard => FORCE,
        ErrorKind::WrongCluster => {
            "`driftless status DIR` shows the name, and --cluster of init gives one"
        }
        _ if !is_ours => return None,
        ErrorKind::Damaged => "`driftless detach DIR`, then `driftless adopt DIR`",
        ErrorKind::UnknownCollection => "check --collection against `driftless status DIR`",
        ErrorKind::ClockSkew => "`driftless rewind DIR`",
        ErrorKind::SummaryTooSmall => "--capacity of `driftless sketch`",
        ErrorKind::TimedOut => TIMEOUT,
        ErrorKind::NotDriftless => {
            "a peer runs `driftless serve`, and nothing else may print to its output"
        }
        _ => return None,
    })
}

/// Prints help that was asked for, or folds a usage error into one line.
pub(crate) fn from_usage(usage: &clap::Error) -> Result<Exit> {
    if !usage.use_stderr() {
        // A reader that left early has seen all that it wanted.
        let _ = usage.print();
        return Ok(Exit::Success);
    }
    if usage.kind() == UsageKind::MissingSubcommand {
        return Err(anyhow!(
            "a command is needed: try `driftless demo`, or see `driftless --help`"
        ));
    }
    let text = usage.render().to_string();
    let text = text.split("\n\nFor more information").next().unwrap_or_default();
    let text = match usage.get(ContextKind::Usage) {
        Some(_) => text.rsplit_once("\n\nUsage:").map_or(text, |(cause, _)| cause),
        None => text,
    };
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let fold = |paragraph: &str| paragraph.split_whitespace().collect::<Vec<_>>().join(" ");
    Err(anyhow!("{}; see --help", paragraphs.map(fold).collect::<Vec<_>>().join("; ")))
}
