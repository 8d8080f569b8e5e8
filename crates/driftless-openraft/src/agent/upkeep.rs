//! What an agent does in the background for as long as its Raft runs.

use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::vote::RaftVote;
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::leader::Leader;
use super::{Shared, checking, mending};
use crate::check::Verdict;
use crate::event;
use crate::types::{Raft, Types};

const TIDY_EVERY: Duration = Duration::from_secs(1);

pub(super) async fn run<C: Types>(shared: Arc<Shared<C>>, raft: Raft<C>) {
    tokio::select! {
        () = tidy(&shared, &raft) => {}
        () = check_periodically(&shared) => {}
    }
    shared.peers.own.stop();
    event::forget_last_check();
}

/// Ends when Raft does.
async fn tidy<C: Types>(shared: &Shared<C>, raft: &Raft<C>) {
    let (mut metrics, mut was_leader) = (raft.server_metrics(), false);
    while !matches!(timeout(TIDY_EVERY, metrics.changed()).await, Ok(Err(_))) {
        let (vote, is_leader) = {
            let now = metrics.borrow_watched();
            (now.vote.clone(), now.state.is_leader())
        };
        shared.peers.own.expire(shared.options.timeout, vote.leader_id());
        if std::mem::replace(&mut was_leader, is_leader) && !is_leader {
            event::forget_last_check();
        }
    }
}

async fn check_periodically<C: Types>(shared: &Shared<C>) {
    let Some(every) = shared.options.check_every else { return std::future::pending().await };
    let mut ticks = interval(every);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        // Each failure has been reported, and the next round tries again.
        if let Ok(leader) = Leader::now(shared)
            && let Ok((check, poll)) = checking::check(&leader).await
            && check.verdict == Verdict::Diverged
            && shared.options.mend
        {
            mending::mend(&leader, poll, None).await.ok();
        }
    }
}
