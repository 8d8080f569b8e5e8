//! The command line of a node, and of its client.

use std::process::ExitCode;
use std::time::Duration;

use driftless_net::{Caller, Server, ServerOptions, Stop};
use driftless_openraft::Options;
use raft_kv::{Changes, Client, Node, Reply, Request, Result, Setup};

const USAGE: &str = "usage, where CLUSTER is addresses with commas between them:
  raft_kv CLUSTER node ID DIR [--check-every MILLIS] [--mend] [--log-entries N] [--misapply KEY]
  raft_kv CLUSTER put KEY VALUE | get KEY | delete KEY | check | mend [ID]";

#[tokio::main]
async fn main() -> ExitCode {
    let arguments: Option<Vec<_>> =
        std::env::args_os().skip(1).map(|one| one.into_string().ok()).collect();
    let arguments: Vec<&str> = arguments.iter().flatten().map(String::as_str).collect();
    match run(&arguments).await {
        Ok(is_well) => ExitCode::from(u8::from(!is_well)),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

async fn run(arguments: &[&str]) -> Result<bool> {
    let (cluster, command) = arguments.split_first().ok_or(USAGE)?;
    let cluster: Vec<String> = cluster.split(',').map(Into::into).collect();
    let request = match *command {
        ["node", id, dir, ref flags @ ..] => return serve(setup(cluster, id, dir, flags)?).await,
        ["put", key, value] => Request::Write(Changes(vec![(key.into(), Some(value.into()))])),
        ["delete", key] => Request::Write(Changes(vec![(key.into(), None)])),
        ["get", key] => Request::Get(key.into()),
        ["check"] => Request::Check,
        ["mend"] => Request::Mend { source: None },
        ["mend", id] => Request::Mend { source: Some(number(id)?) },
        _ => return Err(USAGE.into()),
    };
    let (is_well, lines) = match Client::new(cluster).ask(&request).await? {
        Reply::Value(value) => (value.is_some(), value.into_iter().collect()),
        Reply::Report { is_well, lines } => (is_well, lines),
        _ => (true, Vec::new()),
    };
    lines.iter().for_each(|line| println!("{line}"));
    Ok(is_well)
}

fn setup(cluster: Vec<String>, id: &str, dir: &str, mut flags: &[&str]) -> Result<Setup> {
    let mut options = Options::default().on_event(|event| println!("{event}"));
    let (mut log_entries, mut misapply) = (5000, None);
    while let Some((&flag, rest)) = flags.split_first() {
        flags = rest;
        let mut value = || flags.split_off_first().copied().ok_or(USAGE);
        match flag {
            "--check-every" => {
                options = options.check_every(Duration::from_millis(number(value()?)?))
            }
            "--mend" => options = options.mend(true),
            "--log-entries" => log_entries = number(value()?)?,
            "--misapply" => misapply = Some(value()?.to_owned()),
            _ => return Err(USAGE.into()),
        }
    }
    Ok(Setup { id: number(id)?, dir: dir.into(), cluster, log_entries, misapply, options })
}

fn number(text: &str) -> Result<u64> {
    Ok(text.parse().map_err(|_| format!("{text:?} is not a number"))?)
}

async fn serve(setup: Setup) -> Result<bool> {
    let own =
        setup.members().remove(&setup.id).ok_or("ID must be a place in CLUSTER, from 1 up")?;
    let node = Node::start(setup, Caller::default()).await?;
    let raft = node.raft.clone();
    let server =
        Server::for_calls(move |message| node.answer(message), &own.addr, ServerOptions::default());
    tokio::spawn(server.await?.run(Stop::new()));
    println!("listening on {}", own.addr);
    // This ends only with the error that stops Raft.
    Err(raft
        .wait(None)
        .metrics(|metrics| metrics.running_state.is_err(), "a failure")
        .await?
        .to_string()
        .into())
}
