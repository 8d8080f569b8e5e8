//! Everything that a client can ask of a server, by number.

use std::io::{Read, Write};

use driftless::{
    Direction, Error, Mode, Partition, Profile, RemoteCollection, Replica, Result, Scope, Settings,
    Side, StalePolicy, Strategy, SyncOptions, relay,
};

use crate::stores;
use crate::streams::Honest;

pub enum Request {
    Sync(SyncOptions),
    /// The server leads a sync with the client's replica.
    Relay(SyncOptions),
    Profile,
    Presence,
}

impl Request {
    pub fn all() -> Vec<Self> {
        let both = SyncOptions::default;
        let only = |name| both().collections([name]);
        let mut syncs = vec![
            both(),
            both().dry_run(true),
            both().link(driftless::Link::Wan),
            both().partitions((0..100).map(Partition::new).collect()),
            only("blobs").prefer(Side::Peer),
            only("events").stale(StalePolicy::Keep),
            only("events").stale(StalePolicy::Drop),
        ];
        for direction in [Direction::Push, Direction::Pull] {
            syncs.push(only("users").direction(direction).mirror(true).force(true));
            syncs.push(only("blobs").direction(direction).mirror(true));
            syncs.push(only("blobs").direction(direction).strategy(Strategy::Ids));
        }
        for &strategy in Strategy::ALL {
            syncs.extend(["users", "blobs"].map(|name| only(name).strategy(strategy)));
        }
        let others = [Self::Relay(only("users").on_notice(|_| {})), Self::Profile, Self::Presence];
        syncs.into_iter().map(Self::Sync).chain(others).collect()
    }

    pub fn numbered(number: u8) -> Self {
        let mut all = Self::all();
        all.swap_remove(usize::from(number) % all.len())
    }

    pub fn make(&self, replica: &Replica, stream: impl Read + Write) -> Result<()> {
        match self {
            Self::Sync(options) => replica.sync(stream, options).map(drop),
            Self::Relay(options) => relay(stream, Honest::new(replica), options).map(drop),
            Self::Profile => {
                let theirs = Profile::fetch(stream, &Scope::all())?;
                replica.profile(&Scope::all())?.compare(&theirs).map(drop)
            }
            Self::Presence => {
                let settings = Settings::new(Mode::Content);
                let mut remote = RemoteCollection::open(stream, "blobs", &settings)?;
                remote.contains(&["rival", "new"])?;
                remote.each_missing(&replica.collection("blobs")?, |_| {})?;
                _ = remote.send(["rival", "new"], |_| Ok::<_, Error>("value"))?;
                _ = remote.fetch(["new", "absent"], |_, _| Ok::<_, Error>(()))?;
                remote.close()
            }
        }
    }
}

/// The number of each request, with the server that answered it.
pub fn conversations() -> impl Iterator<Item = (u8, Honest)> {
    (0..).zip(Request::all()).map(|(number, request)| {
        let mut server = Honest::new(&stores::server());
        request.make(&stores::client(), &mut server).unwrap();
        (number, server)
    })
}
