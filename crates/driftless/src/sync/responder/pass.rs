//! The responder's part in finding what differs.

use std::time::SystemTime;

use serde_bytes::ByteBuf;

use super::{Responder, out_of_order};
use crate::digest::Node;
use crate::error::{Attempt, Error};
use crate::record::{Span, Spans};
use crate::store::View;
use crate::sync::protocol::findings;
use crate::sync::protocol::messages::{Begin, Begun};
use crate::sync::strategy::{Found, Strategy, TakenUp, opening};
use crate::sync::wire::Revision;

pub(super) struct Pass {
    pub view: View,
    /// The positions whose entries the initiator has heard of.
    offered: Spans,
    /// The initiator has set aside positions of which this side has not heard.
    is_blind: bool,
}

impl Pass {
    fn new(view: View) -> Self {
        Self { view, offered: Spans::default(), is_blind: false }
    }
}

impl Responder<'_> {
    fn freeze(&mut self, span: Span) -> Attempt<View> {
        self.pass = None;
        let participant = self.participant.as_ref().ok_or_else(out_of_order)?;
        if !Span::ALL.covers(span) || self.permissions.rules.partitions().width(span) == 0 {
            return Err(Error::protocol("positions outside the sync").into());
        }
        Ok(participant.freeze(span)?)
    }

    /// `heard` is when the command came.
    pub(super) async fn begin(&mut self, begin: Begin, heard: SystemTime) -> Attempt<()> {
        let view = self.freeze(begin.span)?;
        let (ours, theirs) = (view.node(view.span)?, Node::from(begin.root));
        if ours == theirs {
            if view.span == Span::ALL {
                self.permissions.end_delivery(&view.tracked)?;
            }
            if !self.permissions.rules.dry_run {
                // Writes since the hello may be why, and no repair follows that would flush them.
                self.permissions.store.flush()?;
            }
            return self.channel.send(&Begun::Equal).await;
        }
        let surplus = ours.count.wrapping_sub(theirs.count) as i64;
        if let Some(found) = opening::decode_probe(&view, &begin.probe, surplus)? {
            self.channel.send(&Begun::Decoded).await?;
            return self.offer(Pass::new(view), &found).await;
        }
        if opening::is_ahead(&begin.probe)
            && self.channel.revision() >= Revision::Second
            && let Some(sketch) = TakenUp::of(&view, &begin.probe)?
        {
            self.channel.send(&Begun::Running).await?;
            let found = sketch.follow(self.channel, &view).await?;
            return self.offer(Pass::new(view), &found).await;
        }
        let counters =
            if ours.count.min(theirs.count) == 0 { Vec::new() } else { opening::counters(&view)? };
        self.pass = Some(Pass::new(view));
        let busy =
            self.permissions.store.clock.system_time().duration_since(heard).unwrap_or_default();
        let busy = u32::try_from(busy.as_micros()).unwrap_or(u32::MAX).to_le_bytes();
        self.channel
            .send(&Begun::Estimate { entries: ours.count, counters: ByteBuf::from(counters), busy })
            .await
    }

    pub(super) async fn run(&mut self, strategy: Strategy) -> Attempt<()> {
        let mut pass = self.pass.take().ok_or_else(out_of_order)?;
        pass.is_blind |= strategy.hides_suspects();
        let found = strategy.follow(self.channel, &mut pass.view).await?;
        self.offer(pass, &found).await
    }

    pub(super) async fn recheck(&mut self) -> Attempt<()> {
        let spans = self.channel.receive_spans(Span::ALL).await?;
        let pass = Pass::new(self.freeze(Span::ALL)?);
        self.offer(pass, &Found::known(spans.into_iter().collect())).await
    }

    async fn offer(&mut self, mut pass: Pass, found: &Found) -> Attempt<()> {
        findings::send(self.channel, &mut pass.view, &mut pass.offered, found, pass.is_blind)
            .await?;
        self.pass = Some(pass);
        Ok(())
    }
}
