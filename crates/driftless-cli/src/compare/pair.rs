//! What `diff` and `sync` share: two peers, and one run of the protocol between them, told from
//! A's side whichever of them is at hand.

use std::io::Write;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use driftless::limits::MAX_NAME_BYTES;
use driftless::{Link, Notice, Report, ServeOptions, Side, Strategy, SyncOptions};

use super::explain;
use super::peer::{Endpoint, Peer, Plain};
use crate::directory::Work;
use crate::output::Style;
use crate::reach::Reached;
use crate::report::listing::{Listing, Sighting};
use crate::report::outcome::{Outcome, Purpose};
use crate::service::{self, Dial};
use crate::{directory, scope};

#[derive(Args, Clone, Debug)]
pub(super) struct Pair {
    /// A directory, tcp://HOST:PORT, or exec:COMMAND
    #[arg(value_parser = Peer::parser())]
    pub(super) a: Peer,
    /// The other side, likewise
    #[arg(value_parser = Peer::parser())]
    pub(super) b: Peer,
    #[command(flatten)]
    pub(super) collections: scope::Many,
    /// Name each key that differs
    #[arg(long)]
    pub(super) list: bool,
    /// How to find the differences; every strategy ends exact
    #[arg(long, default_value = AUTO, value_parser = strategy_parser())]
    strategy: Choice,
    /// The kind of link that the planner prices strategies for
    #[arg(long, default_value = "auto")]
    link: LinkName,
    /// Show the planner's price for each strategy
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    pub(super) dial: Dial,
}

const AUTO: &str = "auto";

/// A forced strategy, or none. A bare `Option` would tell clap that the flag is optional.
#[derive(Clone, Copy, Debug)]
struct Choice(Option<Strategy>);

fn strategy_parser() -> impl TypedValueParser<Value = Choice> {
    let names =
        std::iter::once(AUTO.to_owned()).chain(Strategy::ALL.iter().map(ToString::to_string));
    PossibleValuesParser::new(names).map(|name| Choice(name.parse().ok().filter(|_| name != AUTO)))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum LinkName {
    /// Judge by the measured round trip
    Auto,
    /// 1 Gbit/s, 0.5 ms
    Lan,
    /// 50 Mbit/s, 50 ms; records are compressed
    Wan,
    /// 256 kbit/s, 300 ms; records are compressed
    Slow,
}

impl Pair {
    /// The same flags, for two other peers.
    pub(super) fn between(&self, a: &Peer, b: &Peer) -> Self {
        Self { a: a.clone(), b: b.clone(), ..self.clone() }
    }

    /// Refuses a mistyped directory, or one given twice, before anything is opened or started.
    pub(super) fn check(&self) -> Result<()> {
        let mut seen = None;
        for dir in [&self.a, &self.b].into_iter().filter_map(Peer::path) {
            let real = Some(directory::identity(dir)?);
            ensure!(
                seen != real,
                "{} and {} are the same directory: give two replicas",
                self.a,
                self.b
            );
            seen = real;
        }
        Ok(())
    }

    /// Refuses the planner's flags where no planner runs, rather than ignore them.
    pub(super) fn check_unplanned(&self, what: &str) -> Result<()> {
        ensure!(
            self.strategy.0.is_none() && self.link == LinkName::Auto && !self.explain,
            "--strategy, --link and --explain do not apply to {what}: leave them out"
        );
        Ok(())
    }

    /// Runs the protocol and prints what it found. `options` are from A's side.
    pub(super) fn reconcile(
        &self,
        options: SyncOptions,
        purpose: Purpose,
        plain: &Plain,
        style: Style,
        out: &mut dyn Write,
    ) -> Result<Outcome> {
        let listing = Listing { all: self.list, purpose, style };
        let (report, local) = listing.watch(out, |tell| {
            self.run(options, purpose, plain, move |notice, a_is| {
                drop(tell.send(Sighting::new(notice, a_is)))
            })
        })?;
        if self.explain {
            explain::print(&report, style, out)?;
        }
        let outcome = Outcome::of_sync(&report, local, purpose);
        style.print(out, &outcome)?;
        Ok(outcome)
    }

    /// Runs the protocol. `hear` and the caller are also told which of the library's sides is A.
    pub(super) fn run(
        &self,
        options: SyncOptions,
        purpose: Purpose,
        plain: &Plain,
        hear: impl Fn(&Notice<'_>, Side) + Send + Sync + 'static,
    ) -> Result<(Report, Side)> {
        let (a, b) = self.open(plain)?;
        let local = match (&a, &b) {
            (Endpoint::Stream(_), Endpoint::Replica(_)) => Side::Peer,
            _ => Side::Local,
        };
        let options = self.complete(options, local).on_notice(move |notice| hear(notice, local));
        let work = if purpose == Purpose::Sync { Work::Writing } else { Work::Reading };
        let served = ServeOptions::default().peer_name(self.a.lasting_name());
        let report = exchange(a, b, (&options, &served), &self.dial, work)
            .with_context(|| format!("cannot {} {} with {}", purpose.verb(), self.a, self.b))?;
        Ok((report, local))
    }

    /// Opens a directory before a connection, which would sit idle while the engine starts.
    fn open(&self, plain: &Plain) -> Result<(Endpoint, Endpoint)> {
        let Self { a, b, dial, .. } = self;
        let open = |peer: &Peer, other| peer.open_for(Some(other), dial, plain)?.caught_up();
        let (first, second) = match (a.path(), b.path()) {
            (Some(first), Some(second)) => (first, second),
            (Some(_), None) => return Ok((open(a, b)?, open(b, a)?)),
            (None, _) => {
                let opened = open(b, a)?;
                return Ok((open(a, b)?, opened));
            }
        };
        let (first, second) =
            directory::in_order(first, second, |dir| Reached::as_peer(dir, || false))?;
        let of = |reached, other| Endpoint::of(reached, Some(other), dial, plain);
        let (first, second) = (of(first, b)?, of(second, a)?);
        Ok((first.caught_up()?, second.caught_up()?))
    }

    /// Adds the shared flags, and turns the options round if B is the side that leads.
    fn complete(&self, mut options: SyncOptions, a_is: Side) -> SyncOptions {
        options = options.link(match self.link {
            LinkName::Auto => Link::Auto,
            LinkName::Lan => Link::Lan,
            LinkName::Wan => Link::Wan,
            LinkName::Slow => Link::Slow,
        });
        if let Choice(Some(strategy)) = self.strategy {
            options = options.strategy(strategy);
        }
        if !self.collections.names.is_empty() {
            options = options.collections(self.collections.names.clone());
        }
        let (options, other) = match a_is {
            Side::Local => (options, &self.b),
            Side::Peer => (options.swapped(), &self.a),
        };
        let name = other.lasting_name();
        options.peer_name(&name[..name.floor_char_boundary(MAX_NAME_BYTES)])
    }
}

/// Runs the protocol, and closes both sides. `served` is for B, if both are in this process.
fn exchange(
    a: Endpoint,
    b: Endpoint,
    (options, served): (&SyncOptions, &ServeOptions),
    dial: &Dial,
    work: Work,
) -> Result<Report> {
    match (a, b) {
        (Endpoint::Replica(a), Endpoint::Replica(b)) => {
            let report = match dial.has_max_rate() {
                true => service::sync_limited(&a, &b, (options, served), &dial.options()?)?,
                false => a.sync_with_served(&b, options, served)?,
            };
            a.close_after(work).and(b.close_after(work)).map(|()| report)
        }
        (Endpoint::Replica(replica), Endpoint::Stream(stream))
        | (Endpoint::Stream(stream), Endpoint::Replica(replica)) => {
            let report = service::sync_hosting(&replica, stream.with_keep_alives(), options)?;
            replica.close_after(work).map(|()| report)
        }
        (Endpoint::Stream(a), Endpoint::Stream(b)) => {
            Ok(driftless::relay(a.with_keep_alives(), b.with_keep_alives(), options)?)
        }
    }
}
