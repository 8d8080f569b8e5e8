//! `bloom`: the summary is a Bloom filter of ids, against which the receiver tests every entry.

use driftless_sketch::bloom::{BloomFilter, BloomOptions, Slice};

use super::approximate::{Approximate, MAX_LACKING};
use crate::error::{Attempt, Error, Stop};
use crate::record::{Position, Span};
use crate::store::View;
use crate::sync::cost::Situation;

pub(super) struct Bloom;

impl Approximate for Bloom {
    const MISSED: f64 = 0.022;

    fn nanos(situation: &Situation) -> f64 {
        situation.all_entries() * (situation.scan() + 10.0)
    }

    fn summarise(view: &View, span: Span) -> Attempt<Vec<u8>> {
        let filter =
            BloomFilter::new(view.node(span)?.count, Slice::WHOLE, &BloomOptions::default());
        let mut filter = filter.map_err(|cause| Error::invalid(cause.to_string()))?;
        view.each_fingerprint(span, |run| {
            run.iter().for_each(|fingerprint| filter.insert(fingerprint.id));
            Ok(())
        })?;
        Ok(filter.to_bytes())
    }

    fn search(view: &View, span: Span, summary: &[u8]) -> Attempt<Vec<Position>> {
        let filter = BloomFilter::from_bytes(summary)
            .map_err(|_| Error::protocol("a malformed Bloom filter"))?;
        let mut lacking = Vec::new();
        view.each_fingerprint(span, |run| {
            lacking.extend(
                run.iter().filter(|ours| filter.lacks(ours.id)).map(|ours| ours.position()),
            );
            if lacking.len() > MAX_LACKING { Err(Stop::Retry) } else { Ok(()) }
        })?;
        Ok(lacking)
    }
}
