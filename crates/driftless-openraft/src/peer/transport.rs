//! How one node's agent reaches another's.

use std::io;

use openraft::RaftTypeConfig;

/// Carries a request to another node, and its answer back.
///
/// Add one call to your own RPC that takes bytes and gives bytes, and have its handler pass them
/// to [`Agent::answer`](crate::Agent::answer). A call must arrive at most once. Its future may be
/// dropped, and needs no timeout. But for Raft's own entries, no message is much over 1 MiB.
///
/// Whoever can make that call can read and replace the node's data, so guard it like Raft's own.
/// With the feature `net`, `driftless_net::Caller` is such a transport, with mutual TLS.
pub trait Transport<C: RaftTypeConfig>: Send + Sync + 'static {
    /// Makes one call.
    fn call(
        &self,
        id: &C::NodeId,
        node: &C::Node,
        request: Vec<u8>,
    ) -> impl Future<Output = io::Result<Vec<u8>>> + Send;
}

/// A node that says where its `driftless_net::Server` listens.
#[cfg(feature = "net")]
pub trait Addressed {
    /// `HOST:PORT`.
    fn address(&self) -> &str;
}

#[cfg(feature = "net")]
impl Addressed for openraft::BasicNode {
    fn address(&self) -> &str {
        &self.addr
    }
}

#[cfg(feature = "net")]
impl<C: RaftTypeConfig<Node: Addressed>> Transport<C> for driftless_net::Caller {
    async fn call(&self, _: &C::NodeId, node: &C::Node, request: Vec<u8>) -> io::Result<Vec<u8>> {
        Self::call(self, node.address(), &request).await.map_err(io::Error::other)
    }
}
