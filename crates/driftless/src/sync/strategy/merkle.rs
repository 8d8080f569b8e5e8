//! `merkle`: descent over the trie's values, sixteen ways at a time. Each turn both answers one
//! level and sends the next, so a round trip goes down two.
//!
//! It always ends, and always sets aside something that differs: a node whose children all seem
//! equal is suspect as a whole.

use super::method::{Found, Method};
use crate::digest::Node;
use crate::error::{Attempt, Stop};
use crate::record::Span;
use crate::store::View;
use crate::sync::cost::{Cost, Situation};
use crate::sync::wire::Channel;

const BRANCHING: u32 = 16;
/// Seven bytes of a node's value, and its count as far as a byte can tell it.
const TAG_BYTES: usize = 8;
/// With no more entries than this, offering their keys is cheaper than going down.
const FEW: u8 = 3;
const MAX_NODES: usize = 400_000;
const NODES_PER_READ: usize = 256;
const NODE_NANOS: f64 = 60.0;

pub(super) struct Merkle;

type Tag = [u8; TAG_BYTES];

fn tag(node: Node) -> Tag {
    let mut tag = (node.value.get() as u64).to_le_bytes();
    tag[TAG_BYTES - 1] = node.count.min(255) as u8;
    tag
}

/// The children of each of `parents`, and the tags of them all.
fn children(view: &View, parents: &[Span]) -> Attempt<(Vec<Vec<Span>>, Vec<Tag>)> {
    let families: Vec<_> = parents.iter().map(|&parent| view.split(parent, BRANCHING)).collect();
    let tags = view.nodes(&families.concat())?.into_iter().map(tag).collect();
    Ok((families, tags))
}

/// What both sides conclude of a child.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Finding {
    Equal,
    Suspect,
    Descend,
}

impl Finding {
    fn of(span: Span, ours: Tag, theirs: Tag) -> Self {
        let counts = [ours, theirs].map(|tag| tag[TAG_BYTES - 1]);
        match span.width() {
            _ if ours == theirs => Self::Equal,
            2.. if !counts.contains(&0) && counts.iter().any(|&count| count > FEW) => Self::Descend,
            _ => Self::Suspect,
        }
    }
}

#[derive(Default)]
struct Descent {
    suspects: Vec<Span>,
    next: Vec<Span>,
}

impl Descent {
    fn note(&mut self, span: Span, finding: Finding) -> Attempt<()> {
        match finding {
            Finding::Equal => {}
            Finding::Descend if span.width() > 1 => self.next.push(span),
            Finding::Descend | Finding::Suspect => self.suspects.push(span),
        }
        if self.suspects.len() + self.next.len() > MAX_NODES { Err(Stop::Retry) } else { Ok(()) }
    }

    /// Sends the children's tags, and hears which differ and which of those to descend.
    async fn ask(&mut self, channel: &mut Channel, view: &View, level: &[Span]) -> Attempt<()> {
        for parents in level.chunks(NODES_PER_READ) {
            channel.send_blob(children(view, parents)?.1.as_flattened()).await?;
        }
        let all = || level.iter().flat_map(|&parent| view.split(parent, BRANCHING));
        let differs = channel.receive_bits(all().count()).await?;
        let descends =
            channel.receive_bits(differs.iter().filter(|&&differs| differs).count()).await?;
        let differing = all().zip(differs).filter_map(|(span, differs)| differs.then_some(span));
        for (span, descends) in differing.zip(descends) {
            self.note(span, if descends { Finding::Descend } else { Finding::Suspect })?;
        }
        Ok(())
    }

    async fn answer(&mut self, channel: &mut Channel, view: &View, level: &[Span]) -> Attempt<()> {
        let (mut differs, mut descends) = (Vec::new(), Vec::new());
        for parents in level.chunks(NODES_PER_READ) {
            let (families, ours) = children(view, parents)?;
            let theirs = channel.receive_exactly("Merkle values", ours.len() * TAG_BYTES).await?;
            let mut tags = ours.into_iter().zip(theirs.as_chunks().0);
            for family in families {
                let compare = |(&span, (ours, &theirs))| Finding::of(span, ours, theirs);
                let mut findings: Vec<_> = family.iter().zip(&mut tags).map(compare).collect();
                if findings.iter().all(|&finding| finding == Finding::Equal) {
                    findings.fill(Finding::Suspect);
                }
                for (span, finding) in family.into_iter().zip(findings) {
                    differs.push(finding != Finding::Equal);
                    descends
                        .extend((finding != Finding::Equal).then_some(finding == Finding::Descend));
                    self.note(span, finding)?;
                }
            }
        }
        channel.send_bits(&differs).await?;
        channel.send_bits(&descends).await
    }

    async fn run(channel: &mut Channel, view: &View, mut asks: bool) -> Attempt<Found> {
        let mut descent = Self { suspects: Vec::new(), next: vec![view.span] };
        while !descent.next.is_empty() {
            let level = std::mem::take(&mut descent.next);
            if asks {
                descent.ask(channel, view, &level).await?;
            } else {
                descent.answer(channel, view, &level).await?;
            }
            asks = !asks;
        }
        Ok(Found::known(descent.suspects.into_iter().collect()))
    }
}

impl Method for Merkle {
    fn cost(situation: &Situation) -> Cost {
        let (differences, entries) = (situation.differences as f64, situation.all_entries() / 2.0);
        let stored_nodes = 256.0 * f64::from(situation.partitions);
        let (mut cost, mut nodes) = (Cost { round_trips: 0.75, ..Cost::default() }, 1.0);
        loop {
            let differing = nodes * (1.0 - f64::exp(-differences / nodes));
            let below = entries / nodes;
            if nodes > 1.0 && below <= f64::from(FEW) / 2.0 {
                return cost + Cost::of_offers(differing * below) + situation.comparing();
            }
            cost.bytes += differing * f64::from(BRANCHING) * (TAG_BYTES as f64 + 0.25);
            cost.round_trips += 0.5;
            cost.nanos += differing * f64::from(BRANCHING) * NODE_NANOS;
            if nodes >= stored_nodes {
                // The two sides read at the same time.
                cost.nanos += differing * (situation.seek() + below * situation.scan());
            }
            nodes *= f64::from(BRANCHING);
        }
    }

    async fn lead(channel: &mut Channel, view: &mut View, _: &Situation) -> Attempt<Found> {
        Descent::run(channel, view, true).await
    }

    async fn follow(channel: &mut Channel, view: &mut View) -> Attempt<Found> {
        Descent::run(channel, view, false).await
    }
}
