//! Checks of reading and writing rows, from one thread.

use std::ops::ControlFlow;

use super::{Harness, Outcome, Row, ensure, expect_rows, key, numbered, put_all, read, read_space};
use crate::backend::{Backend, INDEX_SPACE, JOURNAL_SPACE, KeyRange, Op};

/// An adapter may tune driftless's own spaces differently, so checks cover both kinds.
const SPACES: [&str; 3] = ["rows", INDEX_SPACE, JOURNAL_SPACE];

/// In order: the keys that break sentinels, C strings, signed comparisons and prefix tricks.
const AWKWARD_KEYS: [&[u8]; 12] = [
    b"",
    b"\0",
    b"\0\0",
    b"a",
    b"a\0",
    b"a\xff",
    b"b",
    b"\x7f",
    b"\x80",
    b"\xff",
    b"\xff\xff",
    &[0xff; 2000],
];

fn awkward_rows() -> Vec<Row> {
    AWKWARD_KEYS
        .iter()
        .zip(0..)
        .map(|(key, n)| (key.to_vec(), vec![n; usize::from(n % 3)]))
        .collect()
}

fn within(rows: &[Row], range: KeyRange<'_>) -> Vec<Row> {
    let inside = |key: &[u8]| key >= range.start && range.end.is_none_or(|end| key < end);
    rows.iter().filter(|(key, _)| inside(key)).cloned().collect()
}

pub(super) fn any_bytes_are_kept<H: Harness>(harness: &mut H) -> Outcome {
    let mut rows = awkward_rows();
    rows[4].1 = (0..1_u32 << 18).flat_map(u32::to_le_bytes).collect();
    let backend = harness.create()?;
    ensure!(!backend.engine().is_empty(), "the engine has no name");
    for name in SPACES {
        let space = backend.open_space(name)?;
        ensure!(backend.get(&space, b"")?.is_none(), "a new space has the empty key");
        put_all(&backend, &space, &rows)?;
        expect_rows(&read_space(&backend, name)?, &rows, "after writing")?;
    }
    backend.flush()?;
    let backend = harness.reopen(backend)?;
    for name in SPACES {
        expect_rows(&read_space(&backend, name)?, &rows, "after reopening")?;
        let space = &backend.open_space(name)?;
        for (key, value) in &rows {
            ensure!(backend.get(space, key)?.as_ref() == Some(value), "get misreads {key:02x?}");
            backend.write(&[Op::Delete { space, key }])?;
            ensure!(backend.get(space, key)?.is_none(), "{key:02x?} outlives its deletion");
        }
    }
    Ok(())
}

pub(super) fn writes_apply_in_order<H: Harness>(harness: &mut H) -> Outcome {
    let backend = harness.create()?;
    for (name, write) in [
        ("write", H::Backend::write as fn(&_, &[Op<'_, _>]) -> _),
        ("write_ordered", H::Backend::write_ordered),
    ] {
        let (space, other) = (&backend.open_space(name)?, &backend.open_space("other")?);
        // Two handles to one space must not be taken for two spaces.
        let twin = &backend.open_space(name)?;
        write(&backend, &[])?;
        for last in [space, other] {
            write(
                &backend,
                &[
                    Op::Put { space, key: b"replaced", value: b"1" },
                    Op::Put { space: twin, key: b"replaced", value: b"2" },
                    Op::Put { space, key: b"replaced", value: b"3" },
                    Op::Put { space: twin, key: b"deleted", value: b"4" },
                    Op::Delete { space, key: b"deleted" },
                    Op::Delete { space, key: b"restored" },
                    Op::Put { space: twin, key: b"restored", value: b"5" },
                    Op::Delete { space: last, key: b"absent" },
                ],
            )?;
            let expected = [("replaced".into(), "3".into()), ("restored".into(), "5".into())];
            expect_rows(&read_space(&backend, name)?, &expected, name)?;
        }
    }
    Ok(())
}

pub(super) fn scans_keep_to_their_range<H: Harness>(harness: &mut H) -> Outcome {
    let backend = harness.create()?;
    // Half of the bounds are keys, and half lie between keys.
    let rows: Vec<_> = awkward_rows().into_iter().step_by(2).collect();
    for name in SPACES {
        let space = backend.open_space(name)?;
        put_all(&backend, &space, &rows)?;
        for start in AWKWARD_KEYS {
            for end in AWKWARD_KEYS.map(Some).into_iter().chain([None]) {
                let range = KeyRange { start, end };
                let what = format!("a scan of {range:02x?}");
                expect_rows(&read(&backend, &space, range)?, &within(&rows, range), &what)?;
            }
        }
        let mut visits = 0;
        backend.scan(&space, KeyRange::ALL, &mut |_, _| {
            visits += 1;
            ControlFlow::Break(())
        })?;
        ensure!(visits == 1, "a scan made {visits} visits, though the first broke");
    }
    Ok(())
}

pub(super) fn many_reads_equal_single_ones<H: Harness>(harness: &mut H) -> Outcome {
    let backend = harness.create()?;
    let rows = numbered((0..6000).step_by(3));
    let keys: Vec<_> = (0..6100).map(key).collect();
    let between = |(start, end): (usize, usize)| KeyRange::between(&keys[start], &keys[end]);
    // Adjacent, rowless, empty, long and unbounded ranges.
    let bounds = [(0, 3), (3, 7), (7, 8), (8, 9), (9, 9), (9, 10), (50, 4000), (4002, 4003)];
    let mut ranges = bounds.map(between).to_vec();
    ranges.push(KeyRange::starting_at(&keys[5990]));
    for name in SPACES {
        let space = backend.open_space(name)?;
        put_all(&backend, &space, &rows)?;

        for count in [0, 1, 500] {
            let asked: Vec<_> = keys.iter().step_by(2).take(count).map(Vec::as_slice).collect();
            let singly: Outcome<Vec<_>> =
                asked.iter().map(|key| backend.get(&space, key)).collect();
            ensure!(backend.get_many(&space, &asked)? == singly?, "get_many differs from get");
        }

        for count in 0..=ranges.len() {
            for limit in [1, 2, 3, 100, usize::MAX] {
                let ranges = &ranges[..count];
                let mut found = Vec::new();
                backend.scan_many(&space, ranges, &mut |key, value| {
                    found.push((key.to_vec(), value.to_vec()));
                    if found.len() < limit {
                        ControlFlow::Continue(())
                    } else {
                        ControlFlow::Break(())
                    }
                })?;
                let expected: Vec<_> =
                    ranges.iter().flat_map(|&range| within(&rows, range)).take(limit).collect();
                expect_rows(&found, &expected, &format!("scan_many of {count} ranges"))?;
            }
        }
    }
    Ok(())
}

pub(super) fn clear_keeps_to_its_range<H: Harness>(harness: &mut H) -> Outcome {
    let backend = harness.create()?;
    let expected = numbered((0..10).chain([2000]).chain(4990..5000));
    for name in SPACES {
        let space = backend.open_space(name)?;
        put_all(&backend, &space, &numbered(0..5000))?;
        backend.clear(&space, &key(5), &key(5))?;
        backend.clear(&space, &key(8), &key(2))?;
        backend.clear(&space, &key(10), &key(4990))?;
        put_all(&backend, &space, &numbered(2000..2001))?;
        ensure!(backend.get(&space, &key(10))?.is_none(), "get finds a cleared row");
        expect_rows(&read_space(&backend, name)?, &expected, "after clear")?;
    }
    backend.flush()?;
    let backend = harness.reopen(backend)?;
    SPACES.iter().try_for_each(|name| {
        expect_rows(&read_space(&backend, name)?, &expected, "after clear and reopening")
    })
}
