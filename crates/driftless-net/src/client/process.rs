//! The command of an `exec:` peer, and how it is ended together with all that it started.
//!
//! The usual way, a process group of its own, would put the command in the terminal's background,
//! where ssh cannot ask for a password and Ctrl-C does not reach it. So it stays in our group, and
//! its processes are looked up when they must be ended.

use std::io;
use std::process::Stdio;
use std::time::{Duration, Instant};

use tokio::process::{Child, Command};
use tokio::time::{sleep, timeout};

use super::family::{Ending, Family};
use crate::Error;
use crate::stream::Stream;

/// How long a command may take to exit once its pipes have closed.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a command that has done its work may take to close its replica.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(30);

/// How long each step of ending a command waits before the next, harsher one.
const STEP: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

pub(super) struct Process {
    child: Child,
    command: String,
    family: Family,
}

impl Process {
    pub(super) fn spawn(command: &str) -> io::Result<(Self, Stream)> {
        let (shell, flag) = if cfg!(windows) { ("cmd", "/C") } else { ("/bin/sh", "-c") };
        let family = Family::new();
        let mut child = Command::new(shell)
            .args([flag, command])
            .env(family.mark(), "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        let (output, input) =
            child.stdout.take().zip(child.stdin.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        let stream = Stream::new(tokio::io::join(output, input));
        Ok((Self { child, command: command.to_owned(), family }, stream))
    }

    /// Why its pipes closed.
    pub(super) async fn failure(&mut self) -> Error {
        let ending = match timeout(EXIT_TIMEOUT, self.child.wait()).await {
            Ok(Ok(status)) => match status.code() {
                Some(code) => format!("exited with status {code}"),
                None => format!("was ended by {status}"),
            },
            _ => "closed its output".to_owned(),
        };
        Error::Command { command: self.command.clone(), ending }
    }

    /// Reaps it, once its pipes are closed. A healthy one gets time to close its replica.
    pub(super) async fn finish(mut self, healthy: bool) {
        if healthy && timeout(CLOSE_TIMEOUT, self.child.wait()).await.is_ok() {
            return;
        }
        // Asking comes before killing, so that ssh can restore the terminal after a prompt.
        for ending in [Ending::Ask, Ending::Kill] {
            if self.is_gone_within(STEP).await {
                return;
            }
            self.family.end(ending);
        }
        let _ = self.child.kill().await;
        self.is_gone_within(STEP).await;
    }

    async fn is_gone_within(&mut self, patience: Duration) -> bool {
        let began = Instant::now();
        loop {
            let has_exited = !matches!(self.child.try_wait(), Ok(None));
            let has_survivors = self.family.find(self.child.id());
            if has_exited && !has_survivors {
                return true;
            } else if began.elapsed() >= patience {
                return false;
            }
            sleep(POLL).await;
        }
    }
}
