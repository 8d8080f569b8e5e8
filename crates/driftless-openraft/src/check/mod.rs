//! What a check found.

mod ruling;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use self::ruling::{Answer, Digest, Ruling};
use crate::error::{Error, Result};

/// The comparison of all nodes at one entry of the log. `N` is the type of their ids.
#[derive(Debug)]
#[non_exhaustive]
pub struct Check<N> {
    /// The index of that entry.
    pub log_index: u64,
    /// What it comes to.
    pub verdict: Verdict,
    /// What was found of each node, learners too.
    pub nodes: BTreeMap<N, Finding>,
    /// How long it took.
    pub elapsed: Duration,
}

/// What a [`Check`] comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Every node holds the same records.
    Consistent,
    /// Those that answered hold the same records, and some node did not answer.
    Incomplete,
    /// Some nodes differ from the majority, and can be [mended](crate::Agent::mend).
    Diverged,
    /// Some nodes differ, and no majority shows which are right. The findings then compare each
    /// node with the largest group, which is no judgement.
    Disputed,
}

/// What a [`Check`] found of one node.
#[derive(Debug)]
#[non_exhaustive]
pub enum Finding {
    /// It holds what the majority holds.
    Agrees,
    /// It holds other records. The error says why they could not be named.
    Differs(Result<Difference>),
    /// It gave no answer, for this reason. That says nothing of its records.
    Absent(Error),
}

/// The keys in which a node differs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Difference {
    /// How many there are. It is zero if only versions or tombstones differ.
    pub count: u64,
    /// The first [few](crate::Options::max_keys) of them.
    pub keys: Vec<DifferingKey>,
}

/// One key of a [`Difference`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DifferingKey {
    /// Its collection.
    pub collection: String,
    /// The key.
    #[serde(with = "serde_bytes")]
    pub key: Vec<u8>,
    /// What is wrong with it on that node.
    pub fault: Fault,
}

/// What is wrong with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fault {
    /// The node lacks it.
    Missing,
    /// The majority lacks it.
    Extra,
    /// The node has another value.
    Changed,
}

impl<N> Check<N> {
    /// The nodes that hold other records than the majority.
    pub fn differing(&self) -> impl Iterator<Item = &N> {
        let differs = |(_, finding): &(&N, &Finding)| matches!(finding, Finding::Differs(_));
        self.nodes.iter().filter(differs).map(|(id, _)| id)
    }

    /// The nodes that gave no answer.
    pub fn absent(&self) -> impl Iterator<Item = &N> {
        let is_absent = |(_, finding): &(&N, &Finding)| matches!(finding, Finding::Absent(_));
        self.nodes.iter().filter(is_absent).map(|(id, _)| id)
    }
}

impl Verdict {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Consistent => "consistent",
            Self::Incomplete => "incomplete",
            Self::Diverged => "diverged",
            Self::Disputed => "disputed",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.label())
    }
}

/// One line, with the keys escaped.
impl<N: fmt::Display> fmt::Display for Check<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at log index {}", self.verdict, self.log_index)?;
        self.nodes.iter().try_for_each(|(id, finding)| match finding {
            Finding::Agrees => Ok(()),
            Finding::Differs(Ok(difference)) => write!(f, "; node {id} differs in {difference}"),
            Finding::Differs(Err(error)) => write!(f, "; node {id} differs, but then {error}"),
            Finding::Absent(error) => write!(f, "; {error}"),
        })
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.count, if self.count == 1 { "key" } else { "keys" })?;
        for (at, DifferingKey { collection, key, fault }) in self.keys.iter().enumerate() {
            let fault = match fault {
                Fault::Missing => "missing",
                Fault::Extra => "extra",
                Fault::Changed => "changed",
            };
            f.write_str(if at == 0 { ": " } else { ", " })?;
            match std::str::from_utf8(key) {
                Ok(text) => write!(f, "{text:?}"),
                Err(_) => write!(f, "\"{}\"", key.escape_ascii()),
            }?;
            write!(f, " of {collection:?} is {fault}")?;
        }
        Ok(())
    }
}
