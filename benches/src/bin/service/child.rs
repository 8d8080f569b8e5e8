//! The parent's handle on a server.

use std::net::SocketAddr;
use std::process::Stdio;
use std::time::Duration;

use driftless_benches::Outcome;
use driftless_net::{ConnectOptions, Peer, keygen};
use driftless_tests::Engine;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{ChildStdin, ChildStdout, Command};

use crate::server::{NAME, Order, security};

pub(crate) struct Child {
    pub(crate) peer: Peer,
    pub(crate) connect: ConnectOptions,
    process: tokio::process::Child,
    orders: ChildStdin,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Child {
    /// A server that holds so many samples.
    pub(crate) async fn start(engine: Engine, records: u64) -> Outcome<Self> {
        let certificates = tempfile::tempdir()?;
        keygen(&certificates, &[NAME], Duration::from_secs(24 * 3600))?;
        let mut process = Command::new(std::env::current_exe()?)
            .arg(format!("{engine:?}"))
            .arg(certificates.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (orders, answers) =
            process.stdin.take().zip(process.stdout.take()).ok_or("no pipes")?;
        let mut answers = BufReader::new(answers).lines();
        let peer = Peer::from(next::<SocketAddr>(&mut answers).await?);
        let connect = ConnectOptions::default().security(security(certificates.path())?);
        let mut child = Self { peer, connect, process, orders, answers };
        child.ask::<()>(Order::Fill(records)).await?;
        Ok(child)
    }

    pub(crate) async fn ask<T: DeserializeOwned>(&mut self, order: Order) -> Outcome<T> {
        self.orders.write_all((serde_json::to_string(&order)? + "\n").as_bytes()).await?;
        next(&mut self.answers).await
    }

    /// Waits until it has removed its database, so that it disturbs no later measurement.
    pub(crate) async fn stop(mut self) -> Outcome {
        drop(self.orders);
        self.process.wait().await?.success().then_some(()).ok_or("the server failed".into())
    }
}

async fn next<T: DeserializeOwned>(answers: &mut Lines<BufReader<ChildStdout>>) -> Outcome<T> {
    Ok(serde_json::from_str(&answers.next_line().await?.ok_or("the server has ended")?)?)
}
