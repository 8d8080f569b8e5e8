//! The approximate summaries: a filter for each equal slice of the positions. Each slice is read
//! from a view of its own, so neither memory nor live writes limit the size of the collection.

use std::borrow::Cow;

use driftless_sketch::art::{ArtOptions, ArtSummary};
use driftless_sketch::bloom::{BloomFilter, BloomOptions, Slice};
use driftless_sketch::{Id, SketchError};

use super::report::notice;
use super::{SummaryKind, SummaryReport};
use crate::api::Collection;
use crate::codec::{Reader, put_varint};
use crate::digest::Node;
use crate::error::{Attempt, Error, Result};
use crate::limits::{self, MAX_SUMMARY_BYTES};
use crate::record::{Entry, Position, Span, Spans};
use crate::store::{Subtrie, View};
use crate::sync::{Notice, NoticeKind};

const SLICE_ENTRIES: u64 = 1 << 16;
const MAX_SLICE_BITS: u8 = 16;
const MAX_BITS: u8 = 64;
/// More than a slice's length and header take.
const SLICE_OVERHEAD: u64 = 400;

#[derive(Clone, Copy)]
pub(super) enum Filter {
    Art,
    Bloom,
}

#[derive(Clone)]
enum Sliced {
    Art(ArtSummary),
    Bloom(BloomFilter),
}

#[derive(Clone)]
pub(super) struct Approximate {
    filter: Filter,
    bits: u8,
    /// A power of two of them.
    slices: Vec<Sliced>,
}

impl Approximate {
    pub(super) fn of(collection: &Collection, filter: Filter, bits: u32) -> Result<(Node, Self)> {
        let Some(bits) = u8::try_from(bits).ok().filter(|bits| (1..=MAX_BITS).contains(bits))
        else {
            let reason = format!("a summary takes 1 to {MAX_BITS} bits a record, not {bits}");
            return Err(Error::invalid(reason));
        };
        let entries = read(collection, Span::ALL, |view| view.node(Span::ALL))?.count;
        let count = slices_for(entries);
        let bytes = entries.saturating_mul(bits.into()) / 8 + count * SLICE_OVERHEAD;
        limits::check(
            "bytes in a summary",
            bytes.try_into().unwrap_or(usize::MAX),
            MAX_SUMMARY_BYTES,
        )?;
        let (mut root, mut slices) = (Node::default(), Vec::new());
        for span in Span::ALL.split(count) {
            let (node, slice) = read(collection, span, |view| {
                let node = view.node(span)?;
                Ok((node, Sliced::of(view, node.count, filter, bits)?))
            })?;
            root += node;
            slices.push(slice);
        }
        Ok((root, Self { filter, bits, slices }))
    }

    pub(super) fn kind(&self) -> SummaryKind {
        match self.filter {
            Filter::Art => SummaryKind::Art { bits: self.bits.into() },
            Filter::Bloom => SummaryKind::Bloom { bits: self.bits.into() },
        }
    }

    pub(super) fn compare(
        &self,
        collection: &Collection,
        theirs: Node,
        on_notice: &mut dyn FnMut(&Notice<'_>),
    ) -> Result<SummaryReport> {
        let ours = read(collection, Span::ALL, |view| view.node(Span::ALL))?;
        let (mut lacked, mut only_local) = (0u64, 0);
        let is_far_larger = ours.count / 2 > theirs.count;
        // Each of the sender's slices is searched in parts, if it holds many more here.
        let parts = slices_for(ours.count).max(self.slices.len() as u64);
        for (part, span) in Span::ALL.split(parts).enumerate().filter(|_| ours != theirs) {
            let slice = &self.slices[part / (parts as usize / self.slices.len())];
            for entry in read(collection, span, |view| slice.lacking(view, is_far_larger))? {
                lacked += 1;
                if !entry.stamp.is_tombstone() {
                    only_local += 1;
                    on_notice(&notice(collection, &entry.place.key, NoticeKind::OnlyLocal));
                }
            }
        }
        let only_peer = theirs.count.saturating_sub(ours.count.saturating_sub(lacked));
        Ok(SummaryReport {
            is_exact: false,
            in_sync: ours == theirs,
            only_local,
            only_peer,
            changed: 0,
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.bits, self.slices.len().ilog2() as u8]);
        for slice in &self.slices {
            let bytes = match slice {
                Sliced::Art(summary) => summary.to_bytes(),
                Sliced::Bloom(filter) => filter.to_bytes(),
            };
            put_varint(out, bytes.len() as u64);
            out.extend(bytes);
        }
    }

    pub(super) fn decode(filter: Filter, mut reader: Reader<'_>) -> Option<Self> {
        let [bits @ 1..=MAX_BITS, depth @ 0..=MAX_SLICE_BITS] = reader.array()? else {
            return None;
        };
        let slices = (0..1u64 << depth).map(|index| {
            let length = reader.varint()?.try_into().ok()?;
            let bytes = reader.bytes(length)?;
            match filter {
                Filter::Art => (ArtSummary::from_bytes(bytes).ok())
                    .filter(|art| (art.scope().bits(), art.scope().depth()) == (index, depth))
                    .map(Sliced::Art),
                Filter::Bloom => BloomFilter::from_bytes(bytes).ok().map(Sliced::Bloom),
            }
        });
        let slices = slices.collect::<Option<_>>()?;
        reader.is_empty().then_some(Self { filter, bits, slices })
    }
}

impl Sliced {
    fn of(view: &View, entries: u64, filter: Filter, bits: u8) -> Attempt<Self> {
        let refused = |cause: SketchError| Error::invalid(cause.to_string());
        match filter {
            Filter::Art => {
                let (trie, mut options) = (Subtrie::new(view, view.span), ArtOptions::default());
                options.bits = bits;
                Ok(Self::Art(ArtSummary::build(&trie, trie.top(), &options)?.map_err(refused)?))
            }
            Filter::Bloom => {
                let mut options = BloomOptions::default();
                options.bits = bits;
                let mut filter =
                    BloomFilter::new(entries, Slice::WHOLE, &options).map_err(refused)?;
                view.each_fingerprint(view.span, |run| {
                    run.iter().for_each(|fingerprint| filter.insert(fingerprint.id));
                    Ok(())
                })?;
                Ok(Self::Bloom(filter))
            }
        }
    }

    /// Entries of the view that the sender certainly lacks.
    fn lacking(&self, view: &View, is_far_larger: bool) -> Attempt<Vec<Entry>> {
        let select = |spans: &[Span], lacks: &dyn Fn(Id) -> bool| {
            let mut lacking = Vec::new();
            view.scan(spans, |page| {
                lacking.extend(
                    page.into_iter().filter(|entry| lacks(view.tracked.hasher.of(entry).id)),
                );
                Ok(())
            })?;
            Ok(lacking)
        };
        match self {
            Self::Bloom(filter) => select(&[view.span], &|id| filter.lacks(id)),
            Self::Art(summary) => {
                let mut summary = Cow::Borrowed(summary);
                if is_far_larger {
                    // Our paths are then much longer, and chance matches would cut many short.
                    summary.to_mut().set_correction(u8::MAX);
                }
                let missing = summary.search(&Subtrie::new(view, view.span))?.missing;
                let spans: Spans =
                    missing.iter().map(|found| Span::at(Position::of(found.id))).collect();
                select(spans.as_slice(), &|id| {
                    missing.binary_search_by_key(&id, |found| found.id).is_ok()
                })
            }
        }
    }
}

fn slices_for(entries: u64) -> u64 {
    entries.div_ceil(SLICE_ENTRIES).min(1 << MAX_SLICE_BITS).next_power_of_two()
}

fn read<T>(
    collection: &Collection,
    span: Span,
    read: impl FnMut(&View) -> Attempt<T>,
) -> Result<T> {
    collection.store().views.read(&collection.tracked, span, read)
}
