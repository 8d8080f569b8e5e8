//! Lets `serve --stdio` end with its own peer, though it has guests.
//!
//! ssh returns only when the command has exited, and an open replica cannot move to another
//! process. So the command starts a second copy of itself, the keeper, which does all the work on
//! the same input and output. Without guests the two end together. Otherwise the keeper dismisses
//! the command, and ends with its last guest, who waits for that.
//!
//! The keeper's standard error is a socket to the command, which passes on what comes. A zero
//! byte there, which no message holds, is the dismissal; the next tells whether the command
//! failed. The end of the other direction tells the keeper that the command was stopped or killed.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command};
use std::{env, thread};

use anyhow::{Result, ensure};
use driftless_net::Stop;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::unistd::{dup2_stderr, dup2_stdin, dup2_stdout, setsid};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::exit::Exit;
use crate::shutdown;

const VARIABLE: &str = "DRIFTLESS_KEEPER";
const DISMISSAL: u8 = 0;

/// This process, if it is a keeper.
pub(crate) struct Keeper(());

impl Keeper {
    /// Throws `abandoned` when the command that started this process wants its peer cut.
    pub(crate) fn of_this_process(abandoned: &Stop) -> Result<Option<Self>> {
        if env::var_os(VARIABLE).is_none() {
            return Ok(None);
        }
        // A signal to the command's group or terminal is not meant for the guests.
        let _ = setsid();
        let mut command = File::from(io::stderr().as_fd().try_clone_to_owned()?);
        let abandoned = abandoned.clone();
        thread::Builder::new().spawn(move || {
            let _ = io::copy(&mut command, &mut io::sink());
            abandoned.stop();
        })?;
        Ok(Some(Self(())))
    }

    /// Has a keeper run this command. `None` if none can be started.
    pub(crate) fn start() -> Option<Result<Exit>> {
        let (ours, theirs) = UnixStream::pair().ok()?;
        let mut command = Command::new(env::current_exe().ok()?);
        command.args(env::args_os().skip(1)).env(VARIABLE, "1").stderr(OwnedFd::from(theirs));
        let mut has_started = false;
        // Signals are caught first, so that one never ends this process before the keeper.
        let outcome = shutdown::run_until_signalled(async {
            let keeper = command.spawn()?;
            // It holds a copy of the keeper's end, which would hide the keeper's exit.
            drop(command);
            has_started = true;
            follow(keeper, ours).await
        });
        has_started.then_some(outcome)
    }

    /// Lets the command exit, and lets go of the streams that its caller waits to see closed.
    pub(crate) fn dismiss(&self, exit: Exit) {
        let _ = io::stderr().write_all(&[DISMISSAL, u8::from(exit != Exit::Success)]);
        if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
            let _ = (dup2_stdin(&null), dup2_stdout(&null), dup2_stderr(&null));
        }
    }
}

async fn follow(mut keeper: Child, socket: UnixStream) -> Result<Exit> {
    socket.set_nonblocking(true)?;
    let (mut words, mut line) = tokio::net::UnixStream::from_std(socket)?.into_split();
    let pass_on = async {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = words.read(&mut buffer).await {
            let mut parts = buffer[..length].splitn(2, |&byte| byte == DISMISSAL);
            let _ = io::stderr().write_all(parts.next().unwrap_or_default());
            match parts.next() {
                Some([code, ..]) => return Some(*code),
                Some([]) => return words.read_u8().await.ok(),
                None => {}
            }
        }
        None
    };
    let pass_on_stop = async {
        shutdown::stop().stopped().await;
        let _ = line.shutdown().await;
        std::future::pending().await
    };
    let dismissal = tokio::select! {
        code = pass_on => code,
        never = pass_on_stop => never,
    };
    let has_succeeded = match dismissal {
        Some(has_failed) => has_failed == 0,
        None => {
            let status = keeper.wait()?;
            ensure!(status.code().is_some(), "the directory's keeper was ended by {status}");
            status.success()
        }
    };
    Ok(if has_succeeded { Exit::Success } else { Exit::Failed })
}

/// Whether nobody is left to read standard output.
pub(crate) fn has_no_reader() -> bool {
    let output = io::stdout();
    // With no event asked for, only a hang-up or an error is reported.
    poll(&mut [PollFd::new(output.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1)
}
