//! Every history of three replicas and two keys, up to some length.
//!
//! The search goes by length, and goes on from each state only once. Two histories reach the same
//! state if the model remembers the same of them, and the replicas have stored the same about
//! their purges, whichever way the replicas are numbered.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use driftless::backend::META_SPACE;
use driftless::{Direction, Mode, StalePolicy};
use driftless_tests::Writes;

use crate::history::{Act, At, Call, Content, History, Key, Setup, Step, Table};
use crate::link::keys_in;
use crate::model::Fault;
use crate::options::{Request, Serving};
use crate::world::World;

const KEYS: [Key; 2] = [Key(0), Key(1)];
const TABLE: Table = Table::Users;

/// All that can happen next: a put, a delete, a purge, or a sync of one of six kinds.
fn alphabet(replicas: impl Iterator<Item = At> + Clone) -> Vec<Step> {
    let plain = Request { on_notice: true, ..Request::default() };
    let push = Request { direction: Direction::Push, ..plain };
    // A sync of one key stands for one that is cut half way.
    let half = |key| Request { partitions: Some(key), ..plain };
    let half = KEYS.map(half).into_iter().filter(|&half| keys_in(half, &KEYS).len() == 1);
    let both_ways: Vec<_> = [StalePolicy::Report, StalePolicy::Keep, StalePolicy::Drop]
        .map(|stale| Request { stale, ..plain })
        .into_iter()
        .chain(half)
        .collect();
    assert_eq!(both_ways.len(), 4, "one half of the partitions holds only one of the keys");
    let one_way = [push, Request { mirror: true, force: true, ..push }];
    let mut steps = Vec::new();
    for at in replicas.clone() {
        let writes = KEYS.into_iter().flat_map(|key| {
            [Content::Fresh, Content::Nothing].map(|content| Act::Write(key, content))
        });
        steps.extend(writes.chain([Act::Purge(0)]).map(|act| Step::Do(at, TABLE, act)));
        for server in replicas.clone().filter(|&other| other != at) {
            let sync = |request| {
                Step::Sync(Call { client: at, server, request, serving: Serving::default() }, None)
            };
            steps.extend(one_way.map(sync));
            steps.extend(both_ways.iter().copied().filter(|_| at < server).map(sync));
        }
    }
    steps
}

fn hash(what: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    what.hash(&mut hasher);
    hasher.finish()
}

fn identity(world: &World) -> u64 {
    let of_replica = |at| {
        // As docs/format.md has them: a purge without its random id, and the state of syncs.
        let stored =
            world.node(at).stored(META_SPACE).into_iter().filter_map(|(key, value)| match key[0] {
                b'e' => Some(key[..13].to_vec()),
                b'k' => Some(value),
                _ => None,
            });
        hash((world.model.holding(at, TABLE), stored.collect::<Vec<_>>()))
    };
    let mut replicas: Vec<_> = world.replicas().map(of_replica).collect();
    if world.replicas().all(|at| world.model.holding(at, TABLE).is_anonymous()) {
        replicas.sort_unstable();
    }
    hash((replicas, world.model.memory(TABLE)))
}

/// Gives how many new states there were at each length, or the shortest history that fails.
pub(crate) fn explore(mode: Mode, length: usize) -> Result<Vec<usize>, (History, Fault)> {
    let setup = Setup {
        mode,
        replicas: 3,
        keys: 2,
        writes: Writes::Atomic,
        checkpoint_interval: 1000,
        is_scoped: false,
        hands_over: false,
        is_named: false,
        keeps_replaced: false,
    };
    let mut start = World::new(setup);
    let opening: Vec<_> = start.replicas().map(|at| Step::Do(at, TABLE, Act::Create)).collect();
    opening.iter().for_each(|&step| start.take(step).unwrap());
    let alphabet = alphabet(start.replicas());
    let mut seen = HashSet::from([identity(&start)]);
    let (mut frontier, mut counts) = (vec![(opening, start.fork())], Vec::new());
    for done in 1..=length {
        let (mut next, before) = (Vec::new(), seen.len());
        for (steps, state) in frontier {
            for &step in &alphabet {
                let (mut world, steps) = (state.fork(), || [&steps[..], &[step]].concat());
                world.take(step).map_err(|fault| (History { setup, steps: steps() }, fault))?;
                if seen.insert(identity(&world)) && done < length {
                    next.push((steps(), world.fork()));
                }
            }
        }
        counts.push(seen.len() - before);
        frontier = next;
    }
    Ok(counts)
}
