//! The table of pages that sled saves each time it opens.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::cursor::Cursor;
use super::log::{Location, Message};
use super::{Fault, Kind, Lsn, PageId, if_present};

/// A snapshot has this suffix until it is whole.
const UNFINISHED: &str = ".generating";
/// How far a message's page may lie beyond the table. It bounds what one message can allocate.
const MAX_PAGE_GAP: usize = 1 << 26;

#[derive(Clone, Debug, Default)]
pub(super) enum Page {
    /// No message for it has been seen.
    #[default]
    Unknown,
    Free(Location),
    /// Its last whole content, and the changes since.
    Present(Vec<Location>),
}

#[derive(Debug, Default)]
pub(crate) struct Snapshot {
    /// The table holds every message before this place.
    pub(crate) end: Lsn,
    /// The offset of the segment in which sled went on writing, unless it began a new one.
    pub(super) active_segment: Option<u64>,
    pub(super) pages: Vec<Page>,
}

impl Snapshot {
    /// The newest snapshot in a directory, or an empty one if there is none.
    pub(crate) fn read(directory: &Path) -> Result<Self, Fault> {
        let Some(path) = list(directory, false)?.into_iter().max() else {
            return Ok(Self::default());
        };
        parse(&fs::read(&path)?).ok_or_else(|| {
            let name = path.file_name().unwrap_or_default().display();
            Fault::Damaged(format!("its file {name} is cut short or changed"))
        })
    }

    /// The messages that make up a page, of which there are none if it is not in use.
    pub(crate) fn messages_of(&self, page: PageId) -> &[Location] {
        match usize::try_from(page.0).ok().and_then(|at| self.pages.get(at)) {
            Some(Page::Present(locations)) => locations,
            _ => &[],
        }
    }

    pub(crate) fn page_count(&self) -> usize {
        self.pages.len()
    }

    /// The blobs that are in use, each with its page.
    pub(crate) fn blobs(&self) -> impl Iterator<Item = (PageId, Lsn)> {
        (0..self.pages.len() as u64).map(PageId).flat_map(|page| {
            self.messages_of(page).iter().filter_map(move |location| Some((page, location.blob?)))
        })
    }

    /// Takes in a later message.
    pub(super) fn apply(&mut self, Message { kind, page, location }: Message) -> Result<(), Fault> {
        let at = usize::try_from(page.0).unwrap_or(usize::MAX);
        let state = match kind {
            Kind::Replace => Page::Present(vec![location]),
            Kind::Free => Page::Free(location),
            Kind::Link => {
                // Otherwise the content was moved on, and a later message replaces the page.
                if let Some(Page::Present(locations)) = self.pages.get_mut(at) {
                    locations.push(location);
                }
                return Ok(());
            }
            _ => return Ok(()),
        };
        if at > self.pages.len() + MAX_PAGE_GAP {
            return Err(Fault::Damaged(format!("its file db names the page {}", page.0)));
        }
        self.pages.resize(self.pages.len().max(at + 1), Page::Unknown);
        self.pages[at] = state;
        Ok(())
    }
}

/// Removes what an interrupted opening left, which sled would take for its newest snapshot. The
/// caller holds the database's lock.
pub(crate) fn remove_unfinished(directory: &Path) -> io::Result<()> {
    list(directory, true)?
        .into_iter()
        .try_for_each(|path| if_present(fs::remove_file(path)).map(drop))
}

fn list(directory: &Path, unfinished: bool) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let name = entry.file_name();
        let name = name.to_string_lossy();
        // sled itself passes over the last kind, which its earlier versions left.
        if name.starts_with("snap.")
            && name.ends_with(UNFINISHED) == unfinished
            && !name.ends_with(".in___motion")
        {
            paths.push(entry.path());
        }
    }
    Ok(paths)
}

fn parse(file: &[u8]) -> Option<Snapshot> {
    let (rest, checksum) = file.split_last_chunk()?;
    let (table, _length) = rest.split_last_chunk::<8>()?;
    if crc32fast::hash(table) != u32::from_le_bytes(*checksum) {
        return None;
    }
    let mut cursor = Cursor(table);
    // Both are stored one higher, so that zero can stand for none.
    let end = Lsn(cursor.u64()?.checked_sub(1)?);
    let active_segment = cursor.varint()?.checked_sub(1);
    let mut pages = Vec::new();
    while !cursor.is_empty() {
        pages.push(match cursor.byte()? {
            0 => Page::Free(location(&mut cursor)?),
            count => {
                let sized = |_| {
                    let location = location(&mut cursor)?;
                    Some(Location { length: cursor.varint()?, ..location })
                };
                Page::Present((0..count).map(sized).collect::<Option<_>>()?)
            }
        });
    }
    Some(Snapshot { end, active_segment, pages })
}

/// A location, without its length.
fn location(cursor: &mut Cursor<'_>) -> Option<Location> {
    let (lsn, has_blob, offset) = (Lsn(cursor.u64()?), cursor.byte()? != 0, cursor.varint()?);
    let blob = if has_blob { Some(Lsn(cursor.u64()?)) } else { None };
    Some(Location { lsn, offset, length: 0, blob })
}
