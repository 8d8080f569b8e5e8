//! `estimate`, which ranks peers by what they offer a replica without reading any record.

use std::io::Write;

use anyhow::{Context, Result};
use clap::Args;
use driftless::{Profile, Scope};
use serde::Serialize;

use super::peer::{Endpoint, Peer, Plain};
use crate::exit::Exit;
use crate::format::write_json_line;
use crate::output::{self, Style};
use crate::progress::Progress;
use crate::service::Dial;
use crate::{escape, scope, units};

#[derive(Args, Debug)]
pub(crate) struct EstimateArgs {
    /// A directory, tcp://HOST:PORT, or exec:COMMAND
    #[arg(value_parser = Peer::parser())]
    a: Peer,
    /// The peers to compare it with
    #[arg(value_name = "PEER", required = true, value_parser = Peer::parser())]
    peers: Vec<Peer>,
    #[command(flatten)]
    collections: scope::Many,
    #[command(flatten)]
    dial: Dial,
}

#[derive(Serialize)]
struct Line {
    peer: String,
    difference: u64,
    resemblance: f64,
    containment: f64,
    offers: u64,
    adds: u64,
}

impl EstimateArgs {
    pub(crate) fn run(self, style: Style, out: &mut dyn Write) -> Result<Exit> {
        let scope = self.collections.scope();
        let bar = Progress::Shown.bar("asking peers", self.peers.len() as u64);
        let ours = self.profile(&self.a, &scope)?;
        let theirs = bar.wrap_iter(self.peers.iter()).map(|peer| self.profile(peer, &scope));
        let theirs = theirs.collect::<Result<Vec<_>>>()?;
        drop(bar);
        let is_all_empty = theirs.iter().chain([&ours]).all(|profile| profile.entries() == 0);
        if is_all_empty && !self.collections.names.is_empty() {
            tracing::warn!("no side has a record in that collection: check --collection");
        }
        let ranking = ours.rank(&theirs)?;
        let mut lines = ranking.iter().map(|ranked| Line {
            peer: self.peers[ranked.peer()].to_string(),
            difference: ranked.estimate().difference(),
            resemblance: ranked.estimate().resemblance(),
            containment: ranked.estimate().containment(),
            offers: ranked.offers(),
            adds: ranked.adds(),
        });
        if style.json {
            lines.try_for_each(|line| write_json_line(out, &line))?;
        } else {
            let heading = ["peer", "difference", "resemblance", "containment", "offers", "adds"];
            output::table(out, heading, &lines.map(Line::into_row).collect::<Vec<_>>(), 1)?;
        }
        Ok(Exit::Success)
    }

    fn profile(&self, peer: &Peer, scope: &Scope) -> Result<Profile> {
        let mut endpoint = peer.open(&self.dial, &Plain::Refused)?;
        let profile = match &mut endpoint {
            Endpoint::Replica(replica) => replica.profile(scope),
            Endpoint::Stream(stream) => Profile::fetch(stream, scope),
        };
        profile.with_context(|| format!("cannot estimate {peer}"))
    }
}

impl Line {
    fn into_row(self) -> [String; 6] {
        [
            escape::name(&self.peer),
            units::number(self.difference),
            format!("{:.3}", self.resemblance),
            format!("{:.3}", self.containment),
            units::number(self.offers),
            units::number(self.adds),
        ]
    }
}
