//! Answers many peers at once. A connection is a task, and holds a thread only
//! while the engine works for it, so a peer that stalls costs a socket and no more.

mod calls;
mod gate;
mod handshake;
mod options;
mod patience;
mod request;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use driftless::Replica;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tracing::Instrument;

use self::calls::Handler;
use self::gate::{Gate, Place};
pub use self::options::ServerOptions;
use crate::offload::SharedReplica;
use crate::{Error, Result, Security, Stop, descriptors, telemetry};

/// The rest after a failed `accept`, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// A listening socket that answers peers from one replica, or answers an application's own calls.
#[derive(Debug)]
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    service: Service,
    options: ServerOptions,
}

#[derive(Debug)]
enum Service {
    Replica(SharedReplica),
    Calls(Handler),
}

/// What every connection shares.
struct Shared {
    service: Service,
    options: ServerOptions,
    connections: Gate,
    syncs: Gate,
    stop: Stop,
}

impl Server {
    /// Listens on `address`, a `HOST:PORT`. Port 0 picks a free one.
    ///
    /// # Errors
    /// [`Error::Exposed`] if the address is not loopback and the options allow
    /// only that, or [`Error::Listen`].
    pub async fn bind(replica: Replica, address: &str, options: ServerOptions) -> Result<Self> {
        Self::listen(Service::Replica(SharedReplica::new(replica)), address, options).await
    }

    /// The same for the messages of a [`Caller`](crate::Caller), to each of which `answer` gives the
    /// reply. The options for syncs do not apply.
    ///
    /// # Errors
    /// As [`bind`](Self::bind).
    pub async fn for_calls<F: Future<Output = Vec<u8>> + Send + 'static>(
        answer: impl Fn(Vec<u8>) -> F + Send + Sync + 'static,
        address: &str,
        options: ServerOptions,
    ) -> Result<Self> {
        Self::listen(Service::Calls(Handler::new(answer)), address, options).await
    }

    async fn listen(service: Service, address: &str, options: ServerOptions) -> Result<Self> {
        let listener = TcpListener::from_std(options.security.listen(address).await?)?;
        if let Security::Tls(tls) = &options.security {
            tls.check_for_server();
        }
        Ok(Self { address: listener.local_addr()?, listener, service, options })
    }

    /// The address being listened on.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Answers peers until `stop`, then cuts the connections and lets go of the
    /// replica. A connection that fails is logged, and affects no other.
    pub async fn run(self, stop: Stop) {
        let Self { listener, service, options, .. } = self;
        let replica = if let Service::Replica(one) = &service { Some(one.clone()) } else { None };
        telemetry::start_server();
        let (stop, _guard) = stop.scoped();
        let shared = Arc::new(Shared {
            service,
            connections: Gate::new(max_connections(&options)),
            syncs: Gate::new(options.max_syncs),
            options,
            stop: stop.clone(),
        });
        let mut tasks = JoinSet::new();
        let accept = async {
            while let Ok((socket, client, place)) = admit(&listener, &shared).await {
                while tasks.try_join_next().is_some() {}
                let span = tracing::warn_span!("connection", %client);
                tasks
                    .spawn(connection(Arc::clone(&shared), socket, client, place).instrument(span));
            }
        };
        let security = &shared.options.security;
        let watch_replica = async {
            if let Some(replica) = &replica {
                telemetry::watch_replica(replica, &stop).await;
            }
        };
        tokio::join!(accept, watch_replica, security.watch(&stop));
        drop((listener, shared));
        while tasks.join_next().await.is_some() {}
        if let Some(replica) = replica {
            replica.release().await;
        }
    }
}

/// The cap that was asked for, unless it would take more than a quarter of the descriptors.
fn max_connections(options: &ServerOptions) -> usize {
    let allowed = descriptors::within_share(options.max_connections, 4);
    if allowed < options.max_connections {
        tracing::warn!(
            "the limit on open files leaves room for {allowed} connections, not {}: raise it",
            options.max_connections
        );
    }
    allowed
}

/// The next connection, once there is a place for it. Fails only on a stop.
async fn admit(listener: &TcpListener, shared: &Shared) -> Result<(TcpStream, SocketAddr, Place)> {
    let mut has_warned = false;
    loop {
        match shared.stop.unless(listener.accept()).await? {
            Ok((socket, client)) => {
                return Ok((
                    socket,
                    client,
                    shared.stop.unless(shared.connections.enter()).await??,
                ));
            }
            Err(error) => {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!(%error, "cannot accept a connection; trying again");
                }
                shared.stop.unless(tokio::time::sleep(ACCEPT_PAUSE)).await?;
            }
        }
    }
}

async fn connection(shared: Arc<Shared>, socket: TcpStream, from: SocketAddr, _place: Place) {
    let _counted = telemetry::Counted::connection();
    let conversation = async {
        let Some(client) = handshake::open(&shared, socket).await? else { return Ok(()) };
        match &shared.service {
            Service::Replica(replica) => request::answer_all(&shared, replica, client, from).await,
            Service::Calls(handler) => handler.answer_all(&shared, client).await,
        }
    };
    match conversation.await {
        Ok(()) | Err(Error::Stopped) => {}
        Err(error) => {
            telemetry::connection_failed(&error);
            tracing::warn!("{error}");
        }
    }
}
