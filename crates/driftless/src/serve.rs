//! Answering a client's request, whichever kind it is. This knows every kind, so it lies above
//! them all.

use std::io::{Read, Write};
use std::sync::Arc;

use crate::api::{Replica, Staged};
use crate::error::{Attempt, Error, Result, Stop};
use crate::store::Store;
use crate::sync::{
    self, Channel, Name, Report, Request, Role, ServeOptions, Served, Session, SyncOptions,
};
use crate::{estimate, presence};

impl Replica {
    /// Answers one request from the peer at the other end of `stream`. It reads nothing beyond
    /// that request, so the stream can carry another.
    ///
    /// # Errors
    ///
    /// As [`sync`](Self::sync). The peer is told why, if it is still listening.
    pub fn serve(&self, stream: impl Read + Write, options: &ServeOptions) -> Result<Served> {
        Session::serve(self, options).run(stream)
    }

    /// [`sync`](Self::sync) with a replica that is open in this process.
    ///
    /// # Errors
    ///
    /// [`Invalid`](crate::Error::Invalid) if `peer` is this replica, and otherwise as
    /// [`sync`](Self::sync).
    pub fn sync_with(&self, peer: &Self, options: &SyncOptions) -> Result<Report> {
        self.sync_with_served(peer, options, &ServeOptions::default())
    }

    /// [`sync_with`](Self::sync_with), with the options under which `peer` answers.
    ///
    /// # Errors
    ///
    /// As [`sync_with`](Self::sync_with).
    pub fn sync_with_served(
        &self,
        peer: &Self,
        options: &SyncOptions,
        served: &ServeOptions,
    ) -> Result<Report> {
        if self.is(peer) {
            return Err(Error::invalid("a replica cannot sync with itself"));
        }
        Session::sync(self, &options.in_process()).run_against(Session::serve(peer, served))
    }

    /// [`stage`](Self::stage) from a replica or a snapshot that is open in this process.
    ///
    /// # Errors
    ///
    /// As [`stage`](Self::stage).
    pub fn stage_from(&self, peer: &Self, options: &SyncOptions) -> Result<Staged> {
        Session::stage(self, &options.in_process())
            .run_against(Session::serve(peer, &ServeOptions::default()))
    }
}

impl Session<Served> {
    /// The side that answers one request, as in [`Replica::serve`].
    pub fn serve(replica: &Replica, options: &ServeOptions) -> Self {
        let (replica, options) = (replica.clone(), options.clone());
        let deadline = options.deadline.clone();
        Self::start(Role::Server, |mut channel| async move {
            let outcome = answer(replica.store(), &mut channel, &options).await;
            channel.conclude(outcome).await
        })
        .until(deadline)
    }
}

/// Receives a request, unless its caller is of another cluster.
async fn admit(store: &Store, channel: &mut Channel) -> Attempt<Request> {
    let request = channel.receive().await?;
    match &request {
        Request::InCluster(Name(cluster)) => {
            store.cluster.admit(Some(cluster))?;
            return channel.receive().await;
        }
        // A relay has no cluster. This side gives its own name to the replica behind it.
        Request::Drive { .. } | Request::DriveSnapshots { .. } => {}
        // Nor need one who compares profiles. It is told the name, unless it is of release 1.
        Request::Profile if channel.was_offered_revision() => {}
        _ => store.cluster.admit(None)?,
    }
    Ok(request)
}

async fn answer(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &ServeOptions,
) -> Result<Served> {
    let served = match admit(store, channel).await.map_err(Stop::into_error)? {
        Request::InCluster(_) => Err(Error::protocol("the name of a second cluster").into()),
        Request::Sync(hello) => sync::respond(store, channel, options, *hello).await,
        Request::Drive { rules, wants_notices } => {
            sync::be_driven(store, channel, options, rules, wants_notices).await
        }
        Request::SyncSnapshots(mut hello) => {
            hello.rules.snapshot = true;
            sync::respond(store, channel, options, *hello).await
        }
        Request::DriveSnapshots { mut rules, wants_notices } => {
            rules.snapshot = true;
            sync::be_driven(store, channel, options, rules, wants_notices).await
        }
        Request::Profile => estimate::answer(store, channel, options).await,
        Request::Presence => presence::answer(store, channel, options).await,
    };
    if served.as_ref().is_ok_and(|served| served.repaired > 0) {
        store.replaced.reclaim_after_request();
    }
    Ok(Served { traffic: channel.traffic(), ..served.map_err(Stop::into_error)? })
}
