//! What an initiator tells the relay that drives it: its notices, and at the end its report.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_bytes::{ByteBuf, Bytes};

use crate::error::{Attempt, Result};
use crate::limits::MAX_COLLECTIONS;
use crate::sync::planner::Priced;
use crate::sync::report::{CollectionReport, Deleted, Listener, MAX_PLANS, Notice, Report};
use crate::sync::wire::{Channel, Name, Tag};

/// Notices for a relay, which wait here until it is the initiator's turn to speak.
#[derive(Clone, Default)]
pub(in crate::sync) struct Outbox(Arc<Mutex<Vec<Vec<u8>>>>);

impl Outbox {
    /// A relay of revision 1 does not know hashes.
    pub(in crate::sync) fn listener(&self, sends_hashes: bool) -> Listener {
        let waiting = Arc::clone(&self.0);
        Listener::new(move |&Notice { collection, key, kind, side, hashes }| {
            let notice = (collection, Bytes::new(key), kind, side);
            waiting.lock().push(match sends_hashes && hashes != [None; 2] {
                true => Tag::Difference.with(&(notice, hashes)),
                false => Tag::Notice.with(&notice),
            });
        })
    }

    pub(in crate::sync) async fn send(&self, channel: &mut Channel) -> Attempt<()> {
        let waiting = std::mem::take(&mut *self.0.lock());
        for notice in &waiting {
            channel.send_control(notice).await?;
        }
        Ok(())
    }
}

/// Lets the relay say why a peer of release 1 cannot read what comes next.
pub(in crate::sync) async fn send_cluster(channel: &mut Channel, name: &str) -> Attempt<()> {
    channel.send_control(&Tag::Cluster.with(&name)).await
}

pub(in crate::sync) async fn send_report(channel: &mut Channel, report: Report) -> Attempt<()> {
    for CollectionReport { name, counts, deleted } in report.collections {
        channel.send_control(&Tag::Collection.with(&(name, counts))).await?;
        if channel.was_offered_revision() && deleted != Deleted::default() {
            channel.send_control(&Tag::Deleted.with(&deleted)).await?;
        }
    }
    if report.log_indexes.is_some() {
        channel.send_control(&Tag::LogIndexes.with(&report.log_indexes)).await?;
    }
    if report.is_kept && channel.was_offered_revision() {
        channel.send_control(&Tag::SyncId.with(&report.sync_id)).await?;
    }
    for plan in report.plans {
        channel.send_control(&Tag::Plan.with(&Priced::from(plan))).await?;
    }
    channel.send_control(&Tag::Verdict.with(&report.verdict)).await
}

/// What a control frame was to the relay.
pub(in crate::sync) enum Heard {
    /// A notice, or a part of the report.
    Part,
    /// The report's last part.
    End,
    /// The initiator is about to name this cluster to its peer.
    Cluster(String),
    /// Something else.
    Other,
}

/// Takes a control frame into the relay's report, or to its listener.
pub(in crate::sync) fn hear(
    body: &[u8],
    report: &mut Report,
    listener: &Listener,
) -> Result<Heard> {
    let (tag, content) = Tag::split(body)?;
    match tag {
        Tag::Notice => {
            let (collection, key, kind, side): (String, ByteBuf, _, _) = content.decode()?;
            listener.tell(&Notice::new(&collection, &key, kind, side));
        }
        Tag::Difference => {
            let ((collection, key, kind, side), hashes): ((String, ByteBuf, _, _), _) =
                content.decode()?;
            listener.tell(&Notice { collection: &collection, key: &key, kind, side, hashes });
        }
        Tag::Collection if report.collections.len() <= 2 * MAX_COLLECTIONS => {
            let (name, counts) = content.decode()?;
            report.collections.push(CollectionReport::new(name, counts));
        }
        Tag::Deleted => {
            let deleted = content.decode()?;
            report.collections.last_mut().into_iter().for_each(|last| last.deleted = deleted);
        }
        Tag::Plan if report.plans.len() < MAX_PLANS => {
            report.plans.push(content.decode::<Priced>()?.into());
        }
        Tag::LogIndexes => report.log_indexes = content.decode()?,
        Tag::SyncId => (report.sync_id, report.is_kept) = (content.decode()?, true),
        Tag::Cluster => return Ok(Heard::Cluster(content.decode::<Name>()?.0)),
        Tag::Verdict => {
            report.verdict = content.decode()?;
            return Ok(Heard::End);
        }
        _ => return Ok(Heard::Other),
    }
    Ok(Heard::Part)
}
