//! The suite passes a sound backend, and names the promise that each broken one breaks.

use std::ops::ControlFlow;

use parking_lot::Mutex;

use super::{Harness, InMemory, Outcome, check};
use crate::backend::{Backend, KeyRange, MemoryBackend, MemorySpace, Op, Visitor};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    EmptyValueIsAbsent,
    DeletesGoLast,
    EndIsIncluded,
    BreakEndsOneRange,
    ClearTakesItsEnd,
    DropDoesNothing,
    SequenceStandsStill,
    WriteIsNotAtomic,
    FlushDoesNothing,
    OrderedWritesPersistBackwards,
}

/// A memory backend with a fault, which remembers each state that a crash could leave.
struct Faulty {
    fault: Fault,
    rows: MemoryBackend,
    /// Empty until the first flush, which spares most checks the copying.
    since_flush: Mutex<Vec<MemoryBackend>>,
}

impl Faulty {
    fn new(fault: Fault, rows: MemoryBackend) -> Self {
        Self { fault, rows, since_flush: Mutex::default() }
    }

    fn persist(&self, ops: &[Op<'_, MemorySpace>]) -> Outcome {
        let mut states = self.since_flush.lock();
        self.rows.write(ops)?;
        if !states.is_empty() {
            states.push(self.rows.deep_copy());
        }
        Ok(())
    }
}

impl Backend for Faulty {
    type Space = MemorySpace;

    fn engine(&self) -> &'static str {
        "faulty"
    }

    fn spaces(&self) -> Outcome<Vec<String>> {
        self.rows.spaces()
    }

    fn open_space(&self, name: &str) -> Outcome<MemorySpace> {
        self.rows.open_space(name)
    }

    fn drop_space(&self, name: &str) -> Outcome {
        if self.fault == Fault::DropDoesNothing { Ok(()) } else { self.rows.drop_space(name) }
    }

    fn get(&self, space: &MemorySpace, key: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let hidden = |value: &Vec<u8>| self.fault == Fault::EmptyValueIsAbsent && value.is_empty();
        Ok(self.rows.get(space, key)?.filter(|value| !hidden(value)))
    }

    fn scan(&self, space: &MemorySpace, range: KeyRange<'_>, visit: &mut Visitor<'_>) -> Outcome {
        let past_end = range.end.map(|end| [end, &[0]].concat());
        let end = if self.fault == Fault::EndIsIncluded { past_end.as_deref() } else { range.end };
        self.rows.scan(space, KeyRange { end, ..range }, visit)
    }

    fn scan_many(
        &self,
        space: &MemorySpace,
        ranges: &[KeyRange<'_>],
        visit: &mut Visitor<'_>,
    ) -> Outcome {
        if self.fault == Fault::BreakEndsOneRange {
            return ranges.iter().try_for_each(|&range| self.scan(space, range, visit));
        }
        self.rows.scan_many(space, ranges, visit)
    }

    fn write(&self, ops: &[Op<'_, MemorySpace>]) -> Outcome {
        match self.fault {
            Fault::WriteIsNotAtomic => self.write_ordered(ops),
            Fault::DeletesGoLast => {
                self.persist(ops)?;
                let mut deletes = ops.chunks(1).filter(|op| matches!(op, [Op::Delete { .. }]));
                deletes.try_for_each(|op| self.persist(op))
            }
            _ => self.persist(ops),
        }
    }

    fn write_ordered(&self, ops: &[Op<'_, MemorySpace>]) -> Outcome {
        if self.fault == Fault::OrderedWritesPersistBackwards {
            ops.chunks(1).rev().try_for_each(|op| self.persist(op))?;
            return self.persist(ops);
        }
        ops.chunks(1).try_for_each(|op| self.persist(op))
    }

    fn clear(&self, space: &MemorySpace, start: &[u8], end: &[u8]) -> Outcome {
        let mut any = false;
        self.scan(space, KeyRange::between(start, end), &mut |_, _| {
            any = true;
            ControlFlow::Break(())
        })?;
        if any && self.fault == Fault::ClearTakesItsEnd {
            self.persist(&[Op::Delete { space, key: end }])?;
        }
        self.rows.clear(space, start, end)
    }

    fn flush(&self) -> Outcome {
        let mut states = self.since_flush.lock();
        if states.is_empty() || self.fault != Fault::FlushDoesNothing {
            *states = vec![self.rows.deep_copy()];
        }
        Ok(())
    }

    fn sequence_number(&self) -> Option<u64> {
        (self.fault == Fault::SequenceStandsStill).then_some(1)
    }
}

struct Crashing {
    fault: Fault,
    images: usize,
}

impl Harness for Crashing {
    type Backend = Faulty;

    fn create(&mut self) -> Outcome<Faulty> {
        Ok(Faulty::new(self.fault, MemoryBackend::new()))
    }

    fn reopen(&mut self, live: Faulty) -> Outcome<Faulty> {
        Ok(Faulty::new(self.fault, live.rows))
    }

    fn crash_image(&mut self, live: &Faulty) -> Outcome<Faulty> {
        self.images += 1;
        let states = live.since_flush.lock();
        Ok(Faulty::new(self.fault, states[self.images * 7 % states.len()].deep_copy()))
    }
}

#[test]
fn sound_backends_pass() {
    check(&mut InMemory).unwrap();
    check(&mut Crashing { fault: Fault::None, images: 0 }).unwrap();
}

#[test]
fn each_fault_fails_the_check_of_its_promise() {
    for (fault, expected) in [
        (Fault::EmptyValueIsAbsent, "any bytes are kept"),
        (Fault::DeletesGoLast, "writes apply in order"),
        (Fault::EndIsIncluded, "scans keep to their range"),
        (Fault::BreakEndsOneRange, "many reads equal single ones"),
        (Fault::ClearTakesItsEnd, "clear keeps to its range"),
        (Fault::DropDoesNothing, "dropped spaces start empty"),
        (Fault::SequenceStandsStill, "the sequence number counts rows"),
        (Fault::WriteIsNotAtomic, "a crash keeps a prefix of atomic writes"),
        (Fault::FlushDoesNothing, "a crash keeps a prefix of atomic writes"),
        (Fault::OrderedWritesPersistBackwards, "a crash keeps a prefix of ordered writes"),
    ] {
        let failed = check(&mut Crashing { fault, images: 0 }).err().map(|failure| failure.check);
        assert_eq!(failed, Some(expected), "{fault:?}");
    }
}
