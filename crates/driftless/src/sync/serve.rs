//! Answering a client's request, whichever kind it is.

use std::sync::Arc;

use super::messages::Request;
use super::{Channel, ServeOptions, Served, relay, responder};
use crate::error::{Result, Stop};
use crate::store::Store;
use crate::{estimate, presence};

pub(crate) async fn serve(
    store: &Arc<Store>,
    channel: &mut Channel,
    options: &ServeOptions,
) -> Result<Served> {
    let served = match channel.receive().await.map_err(Stop::into_error)? {
        Request::Sync(hello) => responder::respond(store, channel, options, *hello).await,
        Request::Drive { rules, wants_notices } => {
            relay::be_driven(store, channel, options, rules, wants_notices).await
        }
        Request::Profile => estimate::answer(store, channel, options).await,
        Request::Presence => presence::answer(store, channel, options).await,
    };
    Ok(Served { traffic: channel.traffic(), ..served.map_err(Stop::into_error)? })
}
