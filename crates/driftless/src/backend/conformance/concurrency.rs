//! Checks of use from several threads at once.

use std::ops::ControlFlow;
use std::sync::{Arc, Barrier, mpsc};
use std::thread::{self, ScopedJoinHandle};
use std::time::Duration;

use super::{Harness, Outcome, ensure, expect_rows, key, numbered, put_all, read, read_space};
use crate::backend::{Backend, KeyRange, Op};

const THREADS: u32 = 4;
const WRITES_PER_THREAD: u32 = 60;
/// Only a deadlock takes this long, however loaded the machine is.
const DEADLOCK: Duration = Duration::from_secs(120);

fn join(thread: ScopedJoinHandle<'_, Outcome>) -> Outcome {
    thread.join().map_err(|_| "the backend panicked")?
}

pub(super) fn threads_lose_nothing<H: Harness>(harness: &mut H) -> Outcome {
    let backend = &harness.create()?;
    let start = Barrier::new(THREADS as usize);
    let work = |thread: u32| -> Outcome {
        start.wait();
        // The threads race to create the spaces, too.
        let spaces = [backend.open_space("left")?, backend.open_space("right")?];
        let rows = numbered((0..WRITES_PER_THREAD).map(|n| n * THREADS + thread));
        for (n, (key, value)) in rows.iter().enumerate() {
            let puts = spaces.each_ref().map(|space| Op::Put { space, key, value });
            if n % 2 == 0 { backend.write(&puts) } else { backend.write_ordered(&puts) }?;
            let read_back = backend.get(&spaces[1], key)?;
            ensure!(read_back.as_ref() == Some(value), "a thread cannot read its own write");
            if n % 25 == 0 {
                backend.flush()?;
            }
        }
        Ok(())
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|n| scope.spawn(move || work(n))).collect();
        threads.into_iter().try_for_each(join)
    })?;
    let expected = numbered(0..THREADS * WRITES_PER_THREAD);
    expect_rows(&read_space(backend, "left")?, &expected, "the first space")?;
    expect_rows(&read_space(backend, "right")?, &expected, "the second space")
}

pub(super) fn scans_see_untouched_rows<H: Harness>(harness: &mut H) -> Outcome {
    let backend = &harness.create()?;
    let space = &backend.open_space("rows")?;
    let untouched = numbered((0..1200).step_by(40));
    put_all(backend, space, &untouched)?;
    // Filling and emptying the gaps splits and merges the engine's nodes under the scans.
    let churn = || {
        let gaps = numbered((0..1200).filter(|n| n % 40 != 0));
        let deletes: Vec<_> = gaps.iter().map(|(key, _)| Op::Delete { space, key }).collect();
        for _ in 0..4 {
            gaps.chunks(200).try_for_each(|rows| put_all(backend, space, rows))?;
            deletes.chunks(200).try_for_each(|ops| backend.write_ordered(ops))?;
        }
        Ok(())
    };
    thread::scope(|scope| {
        let writer = scope.spawn(churn);
        while !writer.is_finished() {
            let mut rows = read(backend, space, KeyRange::ALL)?;
            ensure!(rows.is_sorted_by(|a, b| a.0 < b.0), "a scan repeats or reorders keys");
            rows.retain(|row| untouched.binary_search(row).is_ok());
            expect_rows(&rows, &untouched, "a scan beside a writer")?;
            thread::yield_now();
        }
        join(writer)
    })
}

pub(super) fn a_visitor_may_read<H: Harness>(harness: &mut H) -> Outcome {
    let backend = Arc::new(harness.create()?);
    let (done, outcome) = mpsc::channel();
    // Not a scoped thread: one that deadlocks has to be left behind.
    thread::spawn(move || {
        let outcome = read_in_a_visitor(&*backend);
        drop(backend);
        done.send(outcome)
    });
    outcome.recv_timeout(DEADLOCK).map_err(|_| "a read inside a scan never returned")?
}

fn read_in_a_visitor<B: Backend>(backend: &B) -> Outcome {
    let space = &backend.open_space("rows")?;
    let rows = numbered(0..3);
    put_all(backend, space, &rows)?;
    let nested_reads = || {
        ensure!(backend.get(space, &key(1))?.is_some(), "a get inside a scan finds nothing");
        let found = read(backend, space, KeyRange::between(&key(0), &key(3)))?;
        expect_rows(&found, &rows, "a scan inside a scan")
    };
    thread::scope(|scope| {
        let mut outcome = Err("the scan visited no row".into());
        let mut writer = None;
        backend.scan(space, KeyRange::ALL, &mut |_, _| {
            writer = Some(scope.spawn(|| put_all(backend, space, &numbered(3..5))));
            // Time for the writer to queue on a lock that the scan may hold.
            thread::sleep(Duration::from_millis(50));
            outcome = nested_reads();
            ControlFlow::Break(())
        })?;
        writer.map_or(Ok(()), join).and(outcome)
    })
}
