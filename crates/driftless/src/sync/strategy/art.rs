//! `art`: the summary is an approximate reconciliation tree's. The receiver walks its stored
//! Merkle values, and reads its index only below the nodes that seem to differ.

use driftless_sketch::art::{ArtOptions, ArtSummary};

use super::approximate::Approximate;
use crate::error::{Attempt, Error};
use crate::record::{Position, Span};
use crate::store::{Subtrie, View};
use crate::sync::cost::Situation;

pub(super) struct Art;

impl Approximate for Art {
    const MISSED: f64 = 0.06;

    fn nanos(situation: &Situation) -> f64 {
        let entries = situation.all_entries();
        let search =
            (situation.differences as f64 * 25e3).min(entries * (situation.scan() + 130.0));
        search.max(entries * (situation.scan() + 50.0))
    }

    fn summarise(view: &View, span: Span) -> Attempt<Vec<u8>> {
        let trie = Subtrie::new(view, span);
        let summary = ArtSummary::build(&trie, trie.top(), &ArtOptions::default())?;
        Ok(summary.map_err(|cause| Error::invalid(cause.to_string()))?.to_bytes())
    }

    fn search(view: &View, span: Span, summary: &[u8]) -> Attempt<Vec<Position>> {
        let summary = ArtSummary::from_bytes(summary)
            .map_err(|_| Error::protocol("a malformed tree summary"))?;
        let missing = summary.search(&Subtrie::new(view, span))?.missing;
        Ok(missing.into_iter().map(|element| Position::of(element.id)).collect())
    }
}
