//! A sync between two remote peers. A third party asks the first to lead, and carries frames
//! between them; it holds no data, and needs no secret.

use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde_bytes::ByteBuf;

use super::initiator::Initiator;
use super::messages::Request;
use super::notice::Listener;
use super::options::Rules;
use super::report::{CollectionReport, Deleted};
use super::tally::MOST_PLANS;
use super::wire::{Control, Frame};
use super::{Channel, Notice, Report, ServeOptions, Served, SyncOptions, blocking};
use crate::error::{Attempt, Error, Result, Side};
use crate::limits::MAX_COLLECTIONS;
use crate::store::Store;

/// Syncs the two replicas that [serve](crate::Replica::serve) at the ends of `a` and `b`.
///
/// The options, notices and report take `a` as the local side. All records pass through here.
pub fn relay(a: impl Read + Write, b: impl Read + Write, options: &SyncOptions) -> Result<Report> {
    let started = Instant::now();
    options.check()?;
    let (mut a, mut b) = (blocking::Client::new(a), blocking::Client::new(b));
    let request = Request::Drive { rules: options.rules, wants_notices: options.listener.is_set() };
    a.run(async |channel| {
        channel.offer_revision().await?;
        channel.send(&request).await?;
        channel.send_scope(&options.scope).await?;
        channel.end_turn().await;
        Ok(())
    })?;
    let mut report = Report::empty();
    loop {
        let frame = a.read_frame()?;
        if let Some(control) = control(&frame)? {
            match control {
                Control::Notice { collection, key, kind, side } => {
                    options.listener.tell(&Notice {
                        collection: &collection,
                        key: &key,
                        kind,
                        side,
                    });
                }
                Control::Collection { name, counts }
                    if report.collections.len() <= 2 * MAX_COLLECTIONS =>
                {
                    report.collections.push(CollectionReport::new(name, counts));
                }
                Control::Deleted(deleted) => {
                    if let Some(collection) = report.collections.last_mut() {
                        collection.deleted = deleted;
                    }
                }
                Control::Plan(priced) if report.plans.len() < MOST_PLANS => {
                    report.plans.push(priced.into())
                }
                Control::Verdict(verdict) => {
                    return Ok(Report { verdict, elapsed: started.elapsed(), ..report });
                }
                failure => return Err(b.pass_on(&frame, failure.into_error(Side::Local))),
            }
            continue;
        }
        b.write_frame(&frame)?;
        let mut is_theirs = frame.flags.ends_turn;
        while is_theirs {
            let frame = b.read_frame()?;
            if let Some(failure) = control(&frame)? {
                return Err(a.pass_on(&frame, failure.into_error(Side::Peer)));
            }
            a.write_frame(&frame)?;
            is_theirs = !frame.flags.ends_turn;
        }
    }
}

/// What a frame says to the relay, unless it is only passing through.
fn control(frame: &Frame) -> Result<Option<Control>> {
    let control = frame.flags.control.then(|| Control::decode(&frame.body)).transpose()?;
    Ok(control.filter(|control| !matches!(control, Control::Retry | Control::Dropped { .. })))
}

impl<S: Read + Write> blocking::Client<S> {
    fn read_frame(&mut self) -> Result<Frame> {
        self.run(async |channel| Ok(channel.read_frame().await?))
    }

    fn write_frame(&mut self, frame: &Frame) -> Result<()> {
        self.run(async |channel| {
            channel.write_frame(frame.flags, &frame.body).await;
            Ok(())
        })
    }

    /// Tells this end why the other failed, if it is listening, and gives `error` back.
    fn pass_on(&mut self, failure: &Frame, error: Error) -> Error {
        if self.has_begun() {
            let _ = self.write_frame(failure);
        }
        error
    }
}

/// Notices for a relay, which wait here until it is the initiator's turn to speak.
#[derive(Clone, Default)]
pub(super) struct Outbox(Arc<Mutex<Vec<Control>>>);

impl Outbox {
    fn listener(&self) -> Listener {
        let waiting = Arc::clone(&self.0);
        Listener::new(move |&Notice { collection, key, kind, side }| {
            waiting.lock().push(Control::Notice {
                collection: collection.to_owned(),
                key: ByteBuf::from(key),
                kind,
                side,
            });
        })
    }

    pub(super) async fn send(&self, channel: &mut Channel) -> Attempt<()> {
        let waiting = std::mem::take(&mut *self.0.lock());
        for control in &waiting {
            channel.send_control(control).await?;
        }
        Ok(())
    }
}

/// Leads a sync for a relay, within what `limits` allow a peer to do here.
pub(super) async fn be_driven(
    store: &Arc<Store>,
    channel: &mut Channel,
    limits: &ServeOptions,
    rules: Rules,
    wants_notices: bool,
) -> Attempt<Served> {
    let scope = channel.receive_scope().await?;
    if let Some(collection) =
        scope.names().into_iter().flatten().find(|name| !limits.scope.contains(name)).cloned()
    {
        return Err(Error::UnknownCollection { collection }.into());
    }
    let outbox = Outbox::default();
    let listener = if wants_notices { outbox.listener() } else { Listener::default() };
    let options =
        SyncOptions { rules, scope: scope.intersection(&limits.scope), peer_name: None, listener };
    let report =
        Initiator::driven(store, channel, &options, limits.read_only, outbox).run().await?;
    let served = Served {
        strategy: Some(report.strategy()),
        in_sync: report.in_sync(),
        repaired: report.pulled(),
        ..Served::default()
    };
    for CollectionReport { name, counts, deleted } in report.collections {
        channel.send_control(&Control::Collection { name, counts }).await?;
        if channel.was_offered_revision() && deleted != Deleted::default() {
            channel.send_control(&Control::Deleted(deleted)).await?;
        }
    }
    for plan in report.plans {
        channel.send_control(&Control::Plan(plan.into())).await?;
    }
    channel.send_control(&Control::Verdict(report.verdict)).await.map(|()| served)
}
