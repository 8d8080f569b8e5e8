//! Mending the nodes that a check has found to differ. They are asked to pause at a second check,
//! and there take the snapshot of a node that is right.

use futures_util::future::join_all;
use openraft::async_runtime::WatchReceiver;

use super::leader::{Leader, Source};
use super::poll::{Need, Poll};
use crate::error::{Error, Result};
use crate::event::{Event, Reason, Transfer};
use crate::peer::{End, Member, Purpose};
use crate::types::Types;

/// Mends from the `chosen` node, or else from the majority. It tries and reports each node, and
/// gives the first failure.
pub(super) async fn mend<C: Types>(
    leader: &Leader<'_, C>,
    mut first: Poll<C>,
    chosen: Option<&C::NodeId>,
) -> Result<Vec<Transfer<C::NodeId>>> {
    if first.reference().is_none_or(|any| first.differing_from(any).is_empty()) {
        return Ok(Vec::new());
    }
    let right = first.state_to_copy(chosen)?;
    let targets = first.differing_from(right);
    let report = |node, outcome: Result<&Transfer<_>, &Error>| {
        leader.shared.options.report(&match outcome {
            Ok(transfer) => Event::Installed(transfer),
            Err(error) => Event::InstallFailed { node, reason: Reason::Diverged, error },
        });
    };
    let (ends, mut second, source) =
        match leader.while_leading(pause(leader, &targets, chosen)).await {
            Ok(paused) => paused,
            Err(error) => {
                targets.iter().for_each(|target| report(&target.id, Err(&error)));
                return Err(error);
            }
        };
    let mut copies = Vec::new();
    for (target, end) in targets.iter().zip(ends) {
        // One that did not answer may not be paused where the snapshot is.
        let end = second.failures.remove(&target.id).map_or(end, Err);
        let copy =
            leader.while_leading(async { leader.copy(&source, &end?, Reason::Diverged).await });
        copies.push(async {
            let outcome = copy.await.map(|(transfer, _)| transfer);
            report(&target.id, outcome.as_ref());
            outcome
        });
    }
    let outcomes = join_all(copies).await;
    second.conclude(leader.shared.options.patience).await;
    outcomes.into_iter().collect()
}

async fn pause<C: Types>(
    leader: &Leader<'_, C>,
    targets: &[Member<C>],
    chosen: Option<&C::NodeId>,
) -> Result<(Vec<Result<End<C>>>, Poll<C>, Source<C>)> {
    // While this is held, the next blank entry is ours.
    let last_check = leader.shared.last_check.lock().await;
    let after = leader.raft.metrics().borrow_watched().last_log_index.unwrap_or(0).max(*last_check);
    let mut opening = Vec::new();
    for target in targets {
        opening.push(leader.open(target, Purpose::Mend { after }));
    }
    let ends = join_all(opening).await;
    // The targets stand still from here on, so no other node is waited for in vain.
    let needed = targets.iter().map(|target| &target.id).chain(chosen).cloned().collect();
    let mut poll = leader.poll(last_check, Need::SourceAnd(needed)).await?;
    let right = poll.state_to_copy(chosen)?;
    let (member, is_confirmed) =
        (poll.holder_of(right).clone(), poll.ruling().confirmed().is_some());
    let source = Source { member, index: poll.index, is_confirmed };
    Ok((ends, poll, source))
}
