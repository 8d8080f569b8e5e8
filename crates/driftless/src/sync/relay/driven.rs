//! The server's side of a relayed sync, in which it leads although it was called.

use std::sync::Arc;

use crate::error::{Attempt, Error};
use crate::store::Store;
use crate::sync::initiator::{Driven, Initiator};
use crate::sync::options::{Rules, ServeOptions, SyncOptions};
use crate::sync::protocol::relayed::{self, Outbox};
use crate::sync::report::{Listener, Served};
use crate::sync::wire::Channel;

/// Leads a sync for a relay, within what `limits` allow a peer to do here.
pub(crate) async fn be_driven(
    store: &Arc<Store>,
    channel: &mut Channel,
    limits: &ServeOptions,
    rules: Rules,
    wants_notices: bool,
) -> Attempt<Served> {
    let scope = channel.receive_scope().await?;
    let withheld = scope.names().into_iter().flatten().find(|name| !limits.scope.contains(name));
    if let Some(collection) = withheld.cloned() {
        return Err(Error::UnknownCollection { collection }.into());
    }
    let outbox = Outbox::default();
    let listener = if wants_notices {
        outbox.listener(channel.was_offered_revision())
    } else {
        Listener::default()
    };
    let scope = scope.intersection(&limits.scope);
    let options = SyncOptions { rules, scope, listener, ..SyncOptions::default() };
    let driven = Driven { outbox, limits };
    let report = Initiator::new(store, channel, &options, Some(driven))?.run().await?;
    let served = Served {
        strategy: Some(report.strategy()),
        in_sync: report.in_sync(),
        repaired: report.pulled(),
        ..Served::default()
    };
    relayed::send_report(channel, report).await.map(|()| served)
}
