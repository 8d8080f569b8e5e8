//! The two real ends of a sync, which take turns.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use driftless::backend::MemoryBackend;
use driftless::{
    Collection, Deadline, Direction, Error, Notice, Partition, Partitions, Replica, ReplicaOptions,
    Report, Result, ServeOptions, Served, Session, Side, Step, SyncOptions,
};
use parking_lot::Mutex;

use crate::history::{Call, Key, Table};
use crate::model::{End, Heard};
use crate::options::{Request, Serving};

/// The half of the partitions that begins with this key's.
fn half_of(key: Key) -> Partitions {
    let first = partition_of(key).get();
    (0..128).map(|step| Partition::new(first.wrapping_add(step))).collect()
}

fn partition_of(key: Key) -> Partition {
    static ANY: LazyLock<Collection> = LazyLock::new(|| {
        let options = ReplicaOptions::default().background_indexing(false);
        Replica::open_with(MemoryBackend::new(), options).unwrap().collection("any").unwrap()
    });
    ANY.partition_of(key.bytes())
}

/// Those of `keys` that lie in the partitions which a request names.
pub(crate) fn keys_in(request: Request, keys: &[Key]) -> BTreeSet<Key> {
    let partitions = request.partitions.map_or(Partitions::ALL, half_of);
    keys.iter().copied().filter(|&key| partitions.contains(partition_of(key))).collect()
}

type Notices = Arc<Mutex<Vec<Heard>>>;

fn listener(notices: &Notices) -> impl Fn(&Notice<'_>) + Send + Sync + use<> {
    let notices = Arc::clone(notices);
    move |notice| {
        let table = Table::ALL.into_iter().find(|table| table.name() == notice.collection());
        let key = (!notice.key().is_empty()).then(|| Key::from_bytes(notice.key()));
        let (table, kind, side) = (table.unwrap(), notice.kind(), notice.side());
        notices.lock().push(Heard { table, key, kind, side });
    }
}

fn sync_options(request: Request, name: &str, notices: &Notices) -> SyncOptions {
    let (mut direction, mut prefer) = (request.direction, request.prefer);
    if request.swapped {
        direction = match direction {
            Direction::Push => Direction::Pull,
            Direction::Pull => Direction::Push,
            // A snapshot that has no direction is pushed.
            _ if request.snapshot => Direction::Pull,
            both => both,
        };
        prefer = prefer.map(|side| if side == Side::Local { Side::Peer } else { Side::Local });
    }
    let mut options = SyncOptions::default()
        .direction(direction)
        .mirror(request.mirror)
        .snapshot(request.snapshot)
        .force(request.force)
        .dry_run(request.dry_run)
        .stale(request.stale)
        .link(request.link);
    options = prefer.into_iter().fold(options, SyncOptions::prefer);
    options = request.strategy.into_iter().fold(options, SyncOptions::strategy);
    options = request.partitions.map(half_of).into_iter().fold(options, SyncOptions::partitions);
    if let Some(table) = request.collections {
        options = options.collections([table.name()]);
    }
    if request.peer_name {
        options = options.peer_name(name);
    }
    if request.on_notice {
        options = options.on_notice(listener(notices));
    }
    if request.swapped { options.swapped() } else { options }
}

fn serve_options(serving: Serving, notices: &Notices) -> ServeOptions {
    let mut options = ServeOptions::default().read_only(serving.read_only);
    if let Some(table) = serving.collections {
        options = options.collections([table.name()]);
    }
    if serving.on_notice { options.on_notice(listener(notices)) } else { options }
}

/// Dropping it cuts the sync.
pub(crate) struct Link {
    /// The name under which the client remembers the server, if it is asked to.
    pub peer_name: String,
    client: Session<Report>,
    server: Session<Served>,
    report: Option<Result<Report>>,
    served: Option<Result<Served>>,
    pub next: End,
    /// No other sync has it.
    pub number: u64,
    /// In a sync of snapshots, the source has stored that number as its log index.
    pub is_marked: bool,
    notices: [Notices; 2],
    deadlines: [Option<Deadline>; 2],
}

impl Link {
    pub(crate) fn new(call: Call, [client, server]: [&Replica; 2], number: u64) -> Self {
        let peer_name = format!("peer {number}");
        let notices: [Notices; 2] = Default::default();
        let deadlines =
            [call.request.deadline, call.serving.deadline].map(|has| has.then(Deadline::default));
        let request = sync_options(call.request, &peer_name, &notices[0]);
        let request = deadlines[0].iter().fold(request, SyncOptions::deadline);
        let serving = deadlines[1]
            .iter()
            .fold(serve_options(call.serving, &notices[1]), ServeOptions::deadline);
        let serving = call
            .serving
            .peer_name
            .then(|| format!("caller {number}"))
            .into_iter()
            .fold(serving, ServeOptions::peer_name);
        Self {
            client: Session::sync(client, &request),
            server: Session::serve(server, &serving),
            deadlines,
            peer_name,
            report: None,
            served: None,
            next: End::Client,
            number,
            is_marked: false,
            notices,
        }
    }

    /// Lets one end work until it sends a frame, waits or is done, and gives which end that was.
    pub(crate) fn turn(&mut self) -> End {
        let end = self.next;
        match end {
            End::Client => turn(&mut self.client, &mut self.report, &mut self.server),
            End::Server => turn(&mut self.server, &mut self.served, &mut self.client),
        }
        self.next = end.other();
        end
    }

    /// Cuts the sync by its deadlines, where it has any, and counts the ends that this stopped.
    pub(crate) fn cancel(mut self) -> u64 {
        self.deadlines.iter().flatten().for_each(Deadline::cancel);
        let client = self.deadlines[0].is_some() && stops(&mut self.client);
        u64::from(client) + u64::from(self.deadlines[1].is_some() && stops(&mut self.server))
    }

    /// What an end has been told since the last call.
    pub(crate) fn take_notices(&self, end: End) -> Vec<Heard> {
        std::mem::take(&mut self.notices[end as usize].lock())
    }

    /// What the two ends say, once both are done.
    pub(crate) fn take_outcome(&mut self) -> Option<(Result<Report>, Result<Served>)> {
        self.served.as_ref()?;
        Some((self.report.take()?, self.served.take()?))
    }
}

/// An end that had finished may still give its last bytes, or its result. None may wait for more.
fn stops<T>(session: &mut Session<T>) -> bool {
    let step = session.step();
    assert!(!matches!(step, Ok(Step::Receive(_))), "a cancelled session waits for its peer");
    matches!(step, Err(Error::Cancelled))
}

fn turn<T, U>(own: &mut Session<T>, outcome: &mut Option<Result<T>>, other: &mut Session<U>) {
    if outcome.is_some() {
        return;
    }
    *outcome = Some(match own.step() {
        Ok(Step::Send(bytes)) => return other.handle_input(&bytes),
        Ok(Step::Receive(_)) => return,
        Ok(Step::Done(done)) => Ok(done),
        Err(error) => Err(error),
    });
    other.handle_eof();
}
