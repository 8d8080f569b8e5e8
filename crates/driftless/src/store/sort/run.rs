//! Consecutive rows of a collection, each as its place and the hash of its content.

use std::ops::ControlFlow;

use super::Ended;
use crate::codec::{Reader, put_varint};
use crate::error::{Error, Result};
use crate::keys::Bounds;
use crate::limits::MAX_KEY_BYTES;
use crate::record::{Content, Place, Position};
use crate::store::collection::Tracked;

/// One scan reads a sixteenth of a run, within these bounds.
const MIN_SCAN_ROWS: usize = 256;
const MAX_SCAN_ROWS: usize = 16_384;
const MAX_SCAN_BYTES: usize = 8 << 20;
/// About what a row takes.
const ROW_BYTES: usize = 40;
const KEY_BYTES_SHOWN: usize = 32;

#[derive(Default)]
pub(super) struct Run {
    /// Each row's content, the length of its key, and its key.
    bytes: Vec<u8>,
    /// Each row's position, above its offset in those bytes.
    slots: Vec<u64>,
}

impl Run {
    pub(super) fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    fn weight(&self) -> usize {
        self.bytes.len() + size_of_val(self.slots.as_slice())
    }

    /// Reads rows until it weighs so many `bytes`. No scan is open while `on_read` runs.
    pub(super) fn fill(
        &mut self,
        tracked: &Tracked,
        bounds: &mut Bounds,
        bytes: usize,
        on_read: &mut dyn FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Ended> {
        let most = (bytes / ROW_BYTES / 16).clamp(MIN_SCAN_ROWS, MAX_SCAN_ROWS);
        loop {
            let (mut rows, mut read, mut last) = (0, 0, None);
            tracked.data.scan(bounds, &mut |key, value| {
                let (position, content) = tracked.hasher.locate(key, Some(value));
                self.push(position, key, content);
                (rows, read) = (rows + 1, read + key.len() + value.len());
                let has_room = rows < most && read < MAX_SCAN_BYTES && self.weight() < bytes;
                if has_room && key.len() <= MAX_KEY_BYTES {
                    return ControlFlow::Continue(());
                }
                last = Some(key.to_vec());
                ControlFlow::Break(())
            })?;
            if let Some(last) = &last {
                check_key(tracked, last)?;
                bounds.pass(last);
            }
            let is_stopped = rows > 0 && on_read(rows).is_break();
            if last.is_none() {
                return Ok(Ended::Exhausted);
            } else if is_stopped {
                return Ok(Ended::Stopped);
            } else if self.weight() >= bytes {
                return Ok(Ended::Full);
            }
        }
    }

    #[inline]
    fn push(&mut self, position: Position, key: &[u8], content: Content) {
        self.slots.push(u64::from(position.0) << 32 | self.bytes.len() as u64);
        self.bytes.extend_from_slice(&content.0);
        put_varint(&mut self.bytes, key.len() as u64);
        self.bytes.extend_from_slice(key);
    }

    /// Sorts the rows, and gives them in pages of about so many bytes.
    pub(super) fn into_pages(self, page_bytes: usize) -> impl Iterator<Item = Vec<u8>> {
        let Self { bytes, mut slots } = self;
        slots.sort_unstable();
        for alike in slots.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|run| run.len() > 1) {
            alike.sort_unstable_by_key(|&slot| row_at(&bytes, slot).1);
        }
        let mut slots = slots.into_iter().peekable();
        std::iter::from_fn(move || {
            slots.peek()?;
            let mut page = Vec::with_capacity(page_bytes + 2 * ROW_BYTES);
            while let Some(slot) = slots.next_if(|_| page.len() < page_bytes) {
                page.extend_from_slice(&((slot >> 32) as u32).to_le_bytes());
                page.extend_from_slice(row_at(&bytes, slot).0);
            }
            Some(page)
        })
    }
}

/// The bytes of a row, and its key.
fn row_at(bytes: &[u8], slot: u64) -> (&[u8], &[u8]) {
    let row = &bytes[slot as u32 as usize..];
    let mut reader = Reader(row);
    let (_, key) = content_and_key(&mut reader).expect("the run has written it");
    (&row[..row.len() - reader.0.len()], key)
}

fn content_and_key<'a>(reader: &mut Reader<'a>) -> Option<(Content, &'a [u8])> {
    let (content, length) = (Content(reader.array()?), reader.varint()?.try_into().ok()?);
    Some((content, reader.bytes(length)?))
}

/// Reads the next row of a page.
pub(super) fn read_row(reader: &mut Reader<'_>) -> Option<(Place, Content)> {
    let position = Position(reader.u32()?);
    content_and_key(reader).map(|(content, key)| (Place::new(position, key), content))
}

/// Fails on a key that another program wrote, and that is past the limit.
pub(crate) fn check_key(tracked: &Tracked, key: &[u8]) -> Result<()> {
    if key.len() <= MAX_KEY_BYTES {
        return Ok(());
    }
    let advice = match tracked.data.disk.engine.source {
        Some(_) => "leave that collection or that prefix out",
        None => "remove it with the engine's own tools, and adopt again",
    };
    Err(Error::invalid(format!(
        "{:?} holds a key of {} bytes that begins \"{}\", and the limit is {MAX_KEY_BYTES}; {advice}",
        tracked.name,
        key.len(),
        key[..KEY_BYTES_SHOWN].escape_ascii(),
    )))
}
