//! What `diff` says of three or more peers: who agrees on each key, and who is the odd one.

use std::cmp::Reverse;
use std::fmt;
use std::time::Duration;

use driftless::backend::DEFAULT_SPACE;
use serde::{Serialize, Serializer};

use super::outcome::passing_line;
use crate::exit::Exit;
use crate::format::{Fields, Spelling};
use crate::{escape, units};

/// The peers that agree on a key, by their numbers, with the largest group first.
pub(crate) struct Groups<'a> {
    collection: &'a str,
    key: &'a [u8],
    groups: Vec<Vec<usize>>,
    /// Those that have no value for it.
    absent: Vec<usize>,
}

impl<'a> Groups<'a> {
    /// `hashes` has that of each peer's value, if it has one.
    pub(crate) fn new(collection: &'a str, key: &'a [u8], hashes: &[Option<u64>]) -> Self {
        let with =
            |hash| (0..hashes.len()).filter(|&peer| hashes[peer] == hash).collect::<Vec<_>>();
        let mut groups: Vec<_> = hashes.iter().map(|&hash| with(hash)).collect();
        groups.sort_by_key(|group| (Reverse(group.len()), group[0]));
        groups.dedup();
        Self { collection, key, groups, absent: with(None) }
    }
}

impl Serialize for Groups<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Line<'a> {
            #[serde(flatten)]
            name: Fields<'a>,
            groups: &'a [Vec<usize>],
            absent: &'a [usize],
        }
        let name = [("collection", self.collection.as_bytes()), ("key", self.key)];
        Line { name: Fields(&name, Spelling::Plain), groups: &self.groups, absent: &self.absent }
            .serialize(to)
    }
}

impl fmt::Display for Groups<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let show = |group: &Vec<usize>| {
            let numbers: Vec<_> = group.iter().map(usize::to_string).collect();
            numbers.join(" ") + if *group == self.absent { " (absent)" } else { "" }
        };
        let groups: Vec<_> = self.groups.iter().map(show).collect();
        write!(f, "{}\t{}", groups.join(" | "), escape::text(self.key))?;
        if self.collection != DEFAULT_SPACE {
            write!(f, "\t{}", escape::name(self.collection))?;
        }
        Ok(())
    }
}

#[derive(Serialize)]
struct Standing {
    peer: String,
    /// The keys on which it is outside the one largest group.
    odd: u64,
}

#[derive(Default, Serialize)]
pub(crate) struct Agreement {
    in_sync: bool,
    differences: u64,
    /// The keys for which no group is the largest.
    ties: u64,
    skipped_collections: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    passing: Option<u64>,
    millis: u64,
    peers: Vec<Standing>,
}

impl Agreement {
    pub(crate) fn among(peers: impl Iterator<Item = String>) -> Self {
        Self { peers: peers.map(|peer| Standing { peer, odd: 0 }).collect(), ..Self::default() }
    }

    pub(crate) fn count(&mut self, Groups { groups, .. }: &Groups<'_>) {
        self.differences += 1;
        match &groups[..] {
            [first, second, ..] if first.len() == second.len() => self.ties += 1,
            all => all.iter().skip(1).flatten().for_each(|&peer| self.peers[peer].odd += 1),
        }
    }

    pub(crate) fn differences(&self) -> u64 {
        self.differences
    }

    pub(crate) fn conclude(
        self,
        skipped_collections: u64,
        passing: Option<u64>,
        elapsed: Duration,
    ) -> Self {
        let in_sync = self.differences + skipped_collections == 0;
        Self { in_sync, skipped_collections, passing, millis: units::millis(elapsed), ..self }
    }

    pub(crate) fn exit(&self) -> Exit {
        Exit::success_if(self.in_sync)
    }
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (number, Standing { peer, odd }) in
            self.peers.iter().enumerate().filter(|_| !self.in_sync)
        {
            let keys = units::count(*odd, "key");
            writeln!(f, "{number}: {} is the odd one for {keys}", escape::message(peer))?;
        }
        if self.ties > 0 {
            writeln!(f, "no group is the largest for {}", units::count(self.ties, "key"))?;
        }
        if self.skipped_collections > 0 {
            let skipped = units::count(self.skipped_collections, "collection");
            writeln!(
                f,
                "{skipped} skipped, since a peer dropped it or does not serve it: choose others with --collection"
            )?;
        }
        passing_line(self.passing).iter().try_for_each(|line| writeln!(f, "{line}"))?;
        match self.in_sync {
            true => write!(f, "in sync: nothing differs among {} peers", self.peers.len()),
            false => write!(
                f,
                "not in sync: the peers differ in {}",
                units::count(self.differences, "key")
            ),
        }
    }
}
