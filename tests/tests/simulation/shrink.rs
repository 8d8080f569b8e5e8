//! Making a failing history as short and plain as it can be, while it breaks the same rule.

use crate::history::{Act, Call, History, Step};
use crate::model::Fault;
use crate::world::World;

pub(crate) fn shrink(mut history: History, mut fault: Fault) -> (History, Fault) {
    loop {
        let fails_alike = |candidate: &History| match World::run(candidate) {
            Err(found) if found.rule == fault.rule => Some(found),
            _ => None,
        };
        let found = candidates(&history).find_map(|one| Some((fails_alike(&one)?, one)));
        match found {
            Some(smaller) => (fault, history) = smaller,
            None => return (history, fault),
        }
    }
}

/// Each history that lacks a run of steps, the longest runs first, or has one plainer step.
fn candidates(history: &History) -> impl Iterator<Item = History> {
    let count = history.steps.len();
    let replaced = |range, new: Option<Step>| {
        let mut steps = history.steps.clone();
        steps.splice(range, new);
        History { setup: history.setup, steps }
    };
    let runs = [8, 2, 1].into_iter().flat_map(move |length| {
        (length..=count).rev().step_by(length).map(move |end| replaced(end - length..end, None))
    });
    let plainer = history.steps.iter().enumerate().flat_map(move |(at, &step)| {
        plainer_steps(step).into_iter().map(move |step| replaced(at..at + 1, Some(step)))
    });
    runs.chain(plainer)
}

fn plainer_calls(call: Call) -> impl Iterator<Item = Call> {
    let requests = call.request.simpler().map(move |request| Call { request, ..call });
    requests.chain(call.serving.simpler().map(move |serving| Call { serving, ..call }))
}

fn plainer_steps(step: Step) -> Vec<Step> {
    match step {
        Step::Sync(call, twin) => {
            let calls = plainer_calls(call).map(|call| Step::Sync(call, twin));
            calls.chain(twin.map(|_| Step::Sync(call, None))).collect()
        }
        Step::Begin(slot, call) => {
            let calls = plainer_calls(call).map(|call| Step::Begin(slot, call));
            calls.chain([Step::Sync(call, None)]).collect()
        }
        Step::Do(at, table, Act::SetHooks(hooks)) => {
            hooks.simpler().map(|hooks| Step::Do(at, table, Act::SetHooks(hooks))).collect()
        }
        _ => Vec::new(),
    }
}
