//! Checks of making, listing and dropping spaces, and of what reopening keeps.

use super::{Harness, Outcome, ensure, expect_rows, numbered, put_all, read_space};
use crate::backend::{Backend, DEFAULT_SPACE, META_SPACE};

pub(super) fn are_separate<H: Harness>(harness: &mut H) -> Outcome {
    let names = [DEFAULT_SPACE, META_SPACE, "a", "ab", "A", "größe/\"2\" #1"];
    let backend = harness.create()?;
    let at_first = backend.spaces()?;
    ensure!(at_first.iter().all(|name| name == DEFAULT_SPACE), "a new database has {at_first:?}");
    for (name, count) in names.iter().zip(1..) {
        put_all(&backend, &backend.open_space(name)?, &numbered(0..count))?;
    }
    backend.open_space("empty")?;
    backend.flush()?;

    let backend = harness.reopen(backend)?;
    let mut listed = backend.spaces()?;
    let mut expected = [names.as_slice(), &["empty"]].concat();
    listed.sort_unstable();
    expected.sort_unstable();
    ensure!(listed == expected, "the spaces are {listed:?}, not {expected:?}");
    for (name, count) in names.iter().zip(1..) {
        expect_rows(&read_space(&backend, name)?, &numbered(0..count), name)?;
    }
    Ok(())
}

pub(super) fn start_empty_once_dropped<H: Harness>(harness: &mut H) -> Outcome {
    let backend = harness.create()?;
    let rows = numbered(0..100);
    for name in [DEFAULT_SPACE, "gone", "again", "kept"] {
        let space = backend.open_space(name)?;
        put_all(&backend, &space, &rows)?;
        if name != "kept" {
            put_all(&backend, &space, &[(vec![], vec![]), (vec![0xff; 64], vec![])])?;
        }
    }
    for name in [DEFAULT_SPACE, "gone", "gone", "again", "never made"] {
        backend.drop_space(name)?;
    }
    put_all(&backend, &backend.open_space("again")?, &rows[..1])?;

    let inspect = |backend: &H::Backend| {
        let listed = backend.spaces()?;
        let is_dropped = |name: &String| name == "gone" || name == "never made";
        ensure!(!listed.iter().any(is_dropped), "a dropped space is among {listed:?}");
        expect_rows(&read_space(backend, DEFAULT_SPACE)?, &[], "the dropped default space")?;
        expect_rows(&read_space(backend, "again")?, &rows[..1], "a space made again")?;
        expect_rows(&read_space(backend, "kept")?, &rows, "a space that was not dropped")
    };
    inspect(&backend)?;
    backend.flush()?;
    inspect(&harness.reopen(backend)?)
}

pub(super) fn sequence_number_counts_rows<H: Harness>(harness: &mut H) -> Outcome {
    let backend = harness.create()?;
    let space = backend.open_space("rows")?;
    let Some(before) = backend.sequence_number() else { return Ok(()) };
    put_all(&backend, &space, &numbered(0..7))?;
    backend.flush()?;
    drop(space);
    let after = backend.sequence_number();
    ensure!(after == Some(before + 7), "7 rows took it from {before} to {after:?}");
    let reopened = harness.reopen(backend)?.sequence_number();
    ensure!(reopened == after, "reopening took it from {after:?} to {reopened:?}");
    Ok(())
}
