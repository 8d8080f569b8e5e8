//! Calls between agents. [`Peers`] makes them, and an [`Answerer`] answers them. A call to the node
//! itself takes the same path but for the transport.

mod answerer;
mod conversations;
mod message;
mod relay;
mod transport;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use openraft::RaftTypeConfig;
use serde::de::DeserializeOwned;

use self::answerer::Answerer;
use self::message::Failure;
pub(crate) use self::message::{Outcome, Purpose, Request};
pub(crate) use self::relay::End;
#[cfg(feature = "net")]
pub use self::transport::Addressed;
pub use self::transport::Transport;
use crate::error::{Error, Result};
use crate::machine::Local;
use crate::types::Types;

/// A node of the cluster, and how to reach it.
#[derive(Clone, Debug)]
pub(crate) struct Member<C: RaftTypeConfig> {
    pub id: C::NodeId,
    pub node: C::Node,
}

type Dispatch<C> =
    dyn Fn(Member<C>, Vec<u8>) -> BoxFuture<'static, io::Result<Vec<u8>>> + Send + Sync;

pub(crate) struct Peers<C: Types> {
    pub own: Answerer<C>,
    /// For a call that may have work to do.
    pub timeout: Duration,
    send: Box<Dispatch<C>>,
}

impl<C: Types> Peers<C> {
    pub(crate) fn new(local: Arc<Local>, transport: impl Transport<C>, timeout: Duration) -> Self {
        let transport = Arc::new(transport);
        let send = move |to: Member<C>, request| -> BoxFuture<'static, _> {
            let transport = Arc::clone(&transport);
            Box::pin(async move { transport.call(&to.id, &to.node, request).await })
        };
        Self { own: Answerer::new(local), timeout, send: Box::new(send) }
    }

    pub(crate) async fn call<T: DeserializeOwned>(
        &self,
        to: &Member<C>,
        request: Request<C>,
        limit: Duration,
    ) -> Result<T> {
        let answer = tokio::time::timeout(limit, self.exchange(to, request)).await;
        let silent =
            |_| Err(io::Error::new(io::ErrorKind::TimedOut, format!("no answer in {limit:?}")));
        let node = || to.id.to_string();
        let answer = answer
            .unwrap_or_else(silent)
            .map_err(|cause| Error::Unreachable { node: node(), cause })?;
        message::decode::<Result<T, Failure>>(&answer)
            .flatten()
            .map_err(|failure| failure.on(node()))
    }

    /// Boxed, so that a caller's future does not hold all that a node may do.
    fn exchange<'a>(
        &'a self,
        to: &'a Member<C>,
        request: Request<C>,
    ) -> BoxFuture<'a, io::Result<Vec<u8>>> {
        Box::pin(async move {
            let request = message::encode(&request)?;
            match self.own.is(&to.id) {
                true => Ok(self.own.answer(&request).await),
                false => (self.send)(to.clone(), request).await,
            }
        })
    }

    /// Makes a call whose answer nobody needs.
    pub(crate) fn tell(self: &Arc<Self>, to: Member<C>, request: Request<C>) {
        let peers = Arc::clone(self);
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { peers.call::<()>(&to, request, peers.timeout).await });
        }
    }
}
