//! Asking a peer for its profile, in one round trip.

use std::io::{Read, Write};
use std::sync::Arc;

use driftless_sketch::estimate::StrataEstimator;
use driftless_sketch::sample::MinWise;

use super::profile::{Profile, SAMPLE_IDS};
use crate::error::{Attempt, Error, Result};
use crate::record::Shape;
use crate::scope::Scope;
use crate::store::Store;
use crate::sync::{Channel, Client, Name, Request, ServeOptions, Served};

const MAX_SHAPES: usize = 64;
const MAX_SAMPLE_BYTES: usize = 16 + 8 * SAMPLE_IDS;

impl Profile {
    /// Asks the peer at the other end of `stream`, which calls
    /// [`Replica::serve`](crate::Replica::serve), for its profile. The caller needs no replica.
    ///
    /// # Errors
    ///
    /// If [the link or the peer fails](crate::Error#failures-of-a-link).
    pub fn fetch(stream: impl Read + Write, scope: &Scope) -> Result<Self> {
        Client::new(stream).run(async |channel| {
            channel.offer_revision().await?;
            channel.send(&Request::Profile).await?;
            channel.send_scope(scope).await?;
            let profile = receive(channel).await?;
            channel.take_turn().await?;
            Ok(profile)
        })
    }
}

pub(crate) async fn answer(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &ServeOptions,
) -> Attempt<Served> {
    let scope = channel.receive_scope().await?.intersection(&options.scope);
    let Profile { shapes, hash, strata, sample, cluster } = Profile::read(store, &scope)?;
    channel.send_list(&shapes).await?;
    channel.send(&hash.to_le_bytes()).await?;
    channel.send_blob(&strata.to_bytes()).await?;
    channel.send_blob(&sample.to_bytes()).await?;
    if let Some(name) = cluster {
        channel.send(&Name(name)).await?;
    }
    channel.end_turn().await;
    Ok(Served::default())
}

async fn receive(channel: &mut Channel) -> Attempt<Profile> {
    let malformed = || Error::protocol("a malformed profile");
    let shapes: Vec<(Name, Shape)> = channel.receive_list("settings", MAX_SHAPES).await?;
    let hash = u128::from_le_bytes(channel.receive().await?);
    let strata = channel.receive_blob("an estimator", StrataEstimator::BYTES).await?;
    let sample = channel.receive_blob("a sample", MAX_SAMPLE_BYTES).await?;
    let cluster: Option<Name> =
        if channel.has_more().await? { Some(channel.receive().await?) } else { None };
    Ok(Profile {
        cluster: cluster.map(|name| name.0),
        shapes: shapes.into_iter().map(|(name, shape)| (name.0, shape)).collect(),
        hash,
        strata: StrataEstimator::from_bytes(&strata).ok_or_else(malformed)?,
        sample: MinWise::from_bytes(&sample).map_err(|_| malformed())?,
    })
}
