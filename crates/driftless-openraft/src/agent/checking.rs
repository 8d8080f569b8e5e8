//! A check: a poll, and the keys of each node that differs.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::leader::Leader;
use super::poll::{Need, Poll};
use crate::check::{Check, Difference, Finding, Verdict};
use crate::error::Result;
use crate::event::Event;
use crate::peer::{Member, Outcome, Purpose};
use crate::types::Types;

/// Checks the cluster, and reports it.
pub(super) async fn check<C: Types>(leader: &Leader<'_, C>) -> Result<(Check<C::NodeId>, Poll<C>)> {
    let checked = leader.while_leading(run(leader)).await;
    leader.shared.options.report(&match &checked {
        Ok((check, _)) => Event::Checked(check),
        Err(error) => Event::CheckFailed(error),
    });
    checked
}

async fn run<C: Types>(leader: &Leader<'_, C>) -> Result<(Check<C::NodeId>, Poll<C>)> {
    let mut poll = leader.poll(leader.shared.last_check.lock().await, Need::All).await?;
    let mut nodes: BTreeMap<_, _> =
        poll.answers().map(|(member, _)| (member.id.clone(), Finding::Agrees)).collect();
    let mut differing = Vec::new();
    if let Some(reference) = poll.reference() {
        differing = poll.differing_from(reference);
        let mut comparisons = Vec::new();
        for member in &differing {
            comparisons.push(compare(leader, member, poll.holder_of(reference), poll.index));
        }
        let findings = join_all(comparisons).await.into_iter().map(Finding::Differs);
        nodes.extend(differing.iter().map(|member| member.id.clone()).zip(findings));
    }
    poll.conclude(leader.shared.options.patience).await;
    let absent = std::mem::take(&mut poll.failures);
    let verdict = match (differing.is_empty(), absent.is_empty(), poll.ruling().confirmed()) {
        (true, true, _) => Verdict::Consistent,
        (true, false, _) => Verdict::Incomplete,
        (false, _, Some(_)) => Verdict::Diverged,
        (false, _, None) => Verdict::Disputed,
    };
    nodes.extend(absent.into_iter().map(|(id, error)| (id, Finding::Absent(error))));
    Ok((Check { log_index: poll.index, verdict, nodes, elapsed: leader.began.elapsed() }, poll))
}

async fn compare<C: Types>(
    leader: &Leader<'_, C>,
    member: &Member<C>,
    reference: &Member<C>,
    index: u64,
) -> Result<Difference> {
    let max_keys = leader.shared.options.max_keys;
    let client = leader.open(member, Purpose::Compare { index, max_keys }).await?;
    let server = leader.open(reference, Purpose::Serve { index }).await?;
    match client.run_against(&server).await?.0 {
        Outcome::Compared(difference) => Ok(difference),
        _ => Err(client.confused()),
    }
}
