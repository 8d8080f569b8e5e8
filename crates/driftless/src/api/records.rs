//! An iterator over records, which holds nothing of the engine's between two pages.

use std::ops::ControlFlow;

use super::Collection;
use crate::error::Result;
use crate::keys::Bounds;

const FIRST_PAGE_ROWS: usize = 16;
const MAX_PAGE_ROWS: usize = 1024;
const MAX_PAGE_BYTES: usize = 1 << 20;

/// Keys and values in key order, from [`Collection::iter`]. It ends after an error.
#[derive(Debug)]
pub struct Records {
    collection: Collection,
    /// What is left to read, if anything.
    bounds: Option<Bounds>,
    page: std::vec::IntoIter<(Vec<u8>, Vec<u8>)>,
    page_rows: usize,
}

impl Records {
    pub(super) fn new(collection: Collection, bounds: Bounds) -> Self {
        Self {
            collection,
            bounds: Some(bounds),
            page: Vec::new().into_iter(),
            page_rows: FIRST_PAGE_ROWS,
        }
    }

    fn read_page(&mut self, mut bounds: Bounds) -> Result<()> {
        let (mut page, mut bytes, mut full) = (Vec::new(), 0, false);
        self.collection.tracked.data.scan(&bounds, &mut |key, value| {
            page.push((key.to_vec(), value.to_vec()));
            bytes += key.len() + value.len();
            full = page.len() == self.page_rows || bytes >= MAX_PAGE_BYTES;
            if full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if let Some((last, _)) = page.last().filter(|_| full) {
            bounds.pass(last);
            self.bounds = Some(bounds);
        }
        self.page = page.into_iter();
        self.page_rows = (2 * self.page_rows).min(MAX_PAGE_ROWS);
        Ok(())
    }
}

impl Iterator for Records {
    type Item = Result<(Vec<u8>, Vec<u8>)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.page.len() == 0 {
            let bounds = self.bounds.take()?;
            if let Err(error) = self.read_page(bounds) {
                return Some(Err(error));
            }
        }
        self.page.next().map(Ok)
    }
}
