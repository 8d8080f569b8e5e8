//! Has the system read a column family's tables whole, where that is quicker than reading many
//! scattered blocks of them.

use std::fs::File;
use std::thread;

use crate::handle::Database;

/// A disk reads about so much in a row for the price of one scattered read. That holds from flash
/// to network storage, and a spinning disk reads more.
const BYTES_A_READ: usize = 40 << 10;
/// More would push too much of the application's own out of the system's cache.
const MAX_BYTES: usize = 1 << 30;
/// Linux cuts one request down to the disk's own limit, which is seldom lower.
const REQUEST_BYTES: usize = 128 << 10;
/// The system takes longer over finding the memory than a quick disk does over filling it.
const THREADS: usize = 2;

/// Gives whether it has asked for them, which it does if `reads` would take longer.
pub(crate) fn tables(db: &impl Database, family: &str, reads: usize) -> bool {
    let mut tables = db.tables();
    tables.retain(|table| table.column_family_name == family);
    let bytes: usize = tables.iter().map(|table| table.size).sum();
    if !cfg!(target_os = "linux") || !(1..=MAX_BYTES.min(reads * BYTES_A_READ)).contains(&bytes) {
        return false;
    }
    let ask_for = |share: usize| {
        for table in &tables {
            // It may be gone by now, or lie in another directory. It is then read as it is needed.
            let path = db.directory().join(table.name.trim_start_matches('/'));
            let Ok(file) = File::open(path) else { continue };
            let offsets = (0..table.size).step_by(REQUEST_BYTES);
            let each = offsets.len().div_ceil(THREADS);
            offsets.skip(share * each).take(each).for_each(|offset| request(&file, offset));
        }
    };
    thread::scope(|scope| {
        for share in 1..THREADS {
            let _ = thread::Builder::new().spawn_scoped(scope, move || ask_for(share));
        }
        ask_for(0);
    });
    true
}

#[cfg(target_os = "linux")]
fn request(file: &File, offset: usize) {
    use rustix::fs::{Advice, fadvise};
    let _ = fadvise(file, offset as u64, (REQUEST_BYTES as u64).try_into().ok(), Advice::WillNeed);
}

#[cfg(not(target_os = "linux"))]
fn request(_: &File, _: usize) {}
