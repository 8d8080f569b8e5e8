//! `serve --stdio`: one peer, on standard input and output.

use std::io::{self, Write};
use std::path::Path;
use std::thread;

use anyhow::{Result, anyhow};
use driftless::Error::{HungUp, NotDriftless, Protocol, TimedOut};
use driftless::{KeyScope, Replica};
use driftless_net::{Connection, Error, Stop};

use super::local::{Guests, Keeper, has_no_reader};
use super::opening;
use crate::directory::{self, Held};
use crate::exit::Exit;
use crate::reach::{Access, Door, Reached, Served};
use crate::{error, shutdown};

pub(super) fn run(dir: &Path, mut access: Access, keys: &KeyScope) -> Result<Exit> {
    // ssh gives the caller's address and port, and then its own.
    let caller = std::env::var("SSH_CONNECTION").ok();
    let caller = caller.as_deref().and_then(|ends| ends.split_whitespace().next());
    let peer =
        caller.map_or_else(|| "standard input".into(), |address| format!("{address} by ssh"));
    access.peer = Some(peer);
    // Unlike the process's stop, this cuts only the command's own peer.
    let cut = Stop::new();
    let keeper = Keeper::of_this_process(&cut)?;
    if keeper.is_none()
        && let Some(outcome) = Keeper::start()
    {
        return outcome;
    }
    let (mut held, is_follower) = (None, directory::is_follower(dir));
    let outcome = shutdown::run_until_signalled(async {
        let follower = cut.clone();
        tokio::spawn(async move {
            shutdown::stop().stopped().await;
            follower.stop();
        });
        let (dir, abandoned) = (dir.to_owned(), cut.clone());
        let wait = move || Reached::as_peer(&dir, || abandoned.is_stopped() || has_no_reader());
        match shutdown::wait_aside(wait).await? {
            None => Ok(Exit::Success),
            Some(Reached::Served(served)) => {
                opening::require_no_scope(keys)?;
                access.read_only |= is_follower;
                bridge(served, &access, &cut).await
            }
            Some(Reached::Free(turn)) => {
                let held = held.insert(opening::open(turn, &mut access, keys)?);
                hold(held, &access, &cut, keeper).await
            }
        }
    });
    let closed = held.map(Held::close).transpose();
    let exit = outcome?;
    closed?;
    Ok(exit)
}

async fn hold(held: &Held, access: &Access, cut: &Stop, keeper: Option<Keeper>) -> Result<Exit> {
    // Only a keeper takes guests, since they would keep the command's own peer waiting.
    let Some(keeper) = keeper else { return serve(held, access, cut).await };
    let mut guests = Guests::invite(held, Door::Main);
    let exit = error::report(guests.admit_during(serve(held, access, cut)).await);
    guests.outstay(|| keeper.dismiss(error::report(flushed(held, exit)))).await;
    Ok(exit)
}

/// What closing the replica would have made sure of before the command's exit.
fn flushed(replica: &Replica, exit: Exit) -> Result<Exit> {
    Ok(replica.flush().map(|()| exit)?)
}

/// Answers requests until the input ends.
async fn serve(replica: &Replica, access: &Access, cut: &Stop) -> Result<Exit> {
    let (replica, options) = (replica.clone(), access.options());
    let patience = access.patience().stop(cut.clone());
    let serve = move || Connection::from_stdio(&patience)?.serve(&replica, &options);
    match tokio::task::spawn_blocking(serve).await? {
        Ok(()) => Ok(Exit::Success),
        Err(_) if cut.is_stopped() => Ok(Exit::Success),
        Err(Error::Stalled { .. } | Error::Replica(TimedOut)) => {
            Err(anyhow!("the peer was silent for longer than --idle-timeout"))
        }
        Err(Error::Replica(error @ (HungUp | NotDriftless { .. } | Protocol { .. }))) => {
            Err(error.into())
        }
        // The peer knows of any other failure and reports it, mostly on this same terminal.
        Err(Error::Replica(error)) => {
            tracing::info!("{error}");
            Ok(Exit::Failed)
        }
        Err(error) => Err(error.into()),
    }
}

/// Joins the peer to the server that holds the directory, under this command's own limits.
async fn bridge(served: Served, access: &Access, cut: &Stop) -> Result<Exit> {
    let (mut answers, mut requests) = served.split(access)?;
    // Dropping `requests` tells the server that the input has ended.
    thread::Builder::new().spawn(move || io::copy(&mut io::stdin().lock(), &mut requests))?;
    let copy = tokio::task::spawn_blocking(move || io::copy(&mut answers, &mut Unbuffered));
    tokio::select! {
        copied = copy => drop(copied??),
        () = cut.stopped() => {}
    }
    Ok(Exit::Success)
}

/// Standard output would hold back whatever follows the last newline.
struct Unbuffered;

impl Write for Unbuffered {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut out = io::stdout().lock();
        out.write_all(bytes).and_then(|()| out.flush()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
