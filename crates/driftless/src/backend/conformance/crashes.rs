//! Checks that a crash keeps a prefix of the writes, and all that was flushed.
//!
//! Each step changes three spaces, and records every state that a crash may leave. A crash
//! image must equal one of the states since the last flush.

use std::collections::BTreeMap;

use super::{Harness, Outcome, ensure, key, read_space};
use crate::backend::{Backend, JOURNAL_SPACE, META_SPACE, Op};

const SPACES: [&str; 3] = [JOURNAL_SPACE, "rows", META_SPACE];
const STEPS: u32 = 48;
const STEPS_PER_FLUSH: u32 = 16;
const STEPS_PER_IMAGE: u32 = 4;

/// Values by space and key.
type State = BTreeMap<(usize, Vec<u8>), Vec<u8>>;
/// A space, a key, and its new value if it is not deleted.
type Change = (usize, Vec<u8>, Option<Vec<u8>>);

#[derive(Clone, Copy, PartialEq)]
enum Writes {
    Atomic,
    /// Mostly ordered, with atomic ones among them, as driftless mixes them.
    Ordered,
}

pub(super) fn keeps_a_prefix_of_atomic_writes<H: Harness>(harness: &mut H) -> Outcome {
    keeps_a_prefix(harness, Writes::Atomic)
}

pub(super) fn keeps_a_prefix_of_ordered_writes<H: Harness>(harness: &mut H) -> Outcome {
    keeps_a_prefix(harness, Writes::Ordered)
}

fn changes(step: u32) -> Vec<Change> {
    let value = |len: u32| Some(key(step).repeat(len as usize));
    let mut changes = vec![
        (0, key(step), value(2)),
        (1, key(step % 5), value(1 + step * 37 % 100)),
        (1, key((step + 2) % 5), None),
        (2, key(0), value(1)),
        (0, key(1000 + step), value(1)),
    ];
    // An engine may take another path for a write to one space.
    if step % 3 == 2 {
        changes.retain(|change| change.0 == 0);
    }
    changes
}

fn keeps_a_prefix<H: Harness>(harness: &mut H, writes: Writes) -> Outcome {
    let backend = harness.create()?;
    let spaces: Vec<_> =
        SPACES.iter().map(|name| backend.open_space(name)).collect::<Outcome<_>>()?;
    let mut state = State::new();
    let mut allowed = Vec::new();
    for step in 0..STEPS {
        if step % STEPS_PER_FLUSH == 0 {
            backend.flush()?;
            harness.flushed()?;
            allowed = vec![state.clone()];
            let survived = recovered(&harness.crash_image(&backend)?)?;
            ensure!(survived == state, "a crash lost writes that were flushed, at step {step}");
        }

        let changes = changes(step);
        let ops: Vec<_> = changes
            .iter()
            .map(|(space, key, value)| match value {
                Some(value) => Op::Put { space: &spaces[*space], key, value },
                None => Op::Delete { space: &spaces[*space], key },
            })
            .collect();
        let atomic = writes == Writes::Atomic || step % 7 == 0;
        if atomic { backend.write(&ops) } else { backend.write_ordered(&ops) }?;
        for (space, key, value) in changes {
            match value {
                Some(value) => state.insert((space, key), value),
                None => state.remove(&(space, key)),
            };
            if !atomic {
                allowed.push(state.clone());
            }
        }
        allowed.push(state.clone());

        if step % STEPS_PER_IMAGE == STEPS_PER_IMAGE - 1 {
            ensure!(
                allowed.contains(&recovered(&harness.crash_image(&backend)?)?),
                "a crash after step {step} kept part of an atomic write, or a write without an \
                 earlier one, or lost a flushed one"
            );
        }
    }
    Ok(())
}

fn recovered<B: Backend>(image: &B) -> Outcome<State> {
    let mut state = State::new();
    for (space, name) in SPACES.iter().enumerate() {
        state
            .extend(read_space(image, name)?.into_iter().map(|(key, value)| ((space, key), value)));
    }
    Ok(state)
}
