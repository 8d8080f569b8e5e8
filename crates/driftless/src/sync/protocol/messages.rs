//! The messages that steer a conversation. Variants are numbered by their order, so new ones
//! go last. Lists and blobs follow the message that announces them.

use driftless_sketch::Leaf;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::digest::Node;
use crate::error::Attempt;
use crate::record::{LogIndex, Shape, Span, Version};
use crate::store::{PrefixHash, SyncId};
use crate::sync::options::Rules;
use crate::sync::strategy::Strategy;
use crate::sync::wire::{Channel, Name};

/// A client's first message.
#[derive(Serialize, Deserialize)]
pub(crate) enum Request {
    /// The scope follows. The answer is a [`Greeting`].
    Sync(Box<Hello>),
    /// Asks the server to lead a sync itself, with a peer behind the client. The scope follows.
    Drive { rules: Rules, wants_notices: bool },
    /// Asks for the sketches from which a difference is estimated.
    Profile,
    /// Asks which of some keys the server has, and may then send or fetch records.
    Presence,
    /// In revision 2: as `Sync`, between snapshots. The responder's log index follows `Revised`.
    SyncSnapshots(Box<Hello>),
    /// In revision 2: as `Drive`, between snapshots.
    DriveSnapshots { rules: Rules, wants_notices: bool },
    /// In revision 2: the client's cluster. Its request follows.
    InCluster(Name),
}

impl Request {
    /// Sends it, after the name of the client's cluster if it has one.
    pub(crate) async fn send(&self, channel: &mut Channel, cluster: Option<&str>) -> Attempt<()> {
        if let Some(name) = cluster {
            channel.send(&Self::InCluster(Name(name.into()))).await?;
        }
        channel.send(self).await
    }

    pub(in crate::sync) fn sync(hello: Hello) -> Self {
        let kind = if hello.rules.snapshot { Self::SyncSnapshots } else { Self::Sync };
        kind(Box::new(hello))
    }

    pub(in crate::sync) fn drive(rules: Rules, wants_notices: bool) -> Self {
        match rules.snapshot {
            true => Self::DriveSnapshots { rules, wants_notices },
            false => Self::Drive { rules, wants_notices },
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Hello {
    pub rules: Rules,
    /// The hash of every collection in scope.
    pub inventory: [u8; 16],
    /// Where there is only one, this saves a round trip if it differs.
    pub(in crate::sync) only: Option<Open>,
}

#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Greeting {
    /// In revision 1 the conversation is over. In revision 2 a [`Command::Bye`] follows.
    Equal,
    /// The responder has that one collection too, and the answer to its [`Open`] follows.
    Only,
    /// The hashes of this many buckets of collections follow, or with none, the list of all.
    Catalog { buckets: u16 },
    /// The responder takes up the offer of revision 2, and one of the other greetings follows.
    Revised { clock: Version },
    /// In revision 2: the responder keeps what the sync replaces, under this id. One of the first
    /// three follows.
    Keeping { id: SyncId },
}

/// What the initiator asks next.
#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Command {
    /// A bitmap of buckets follows. The answer is the list of their collections.
    List,
    Open(Open),
    Begin(Begin),
    /// The strategy's own messages follow, and then the responder's findings.
    Run(Strategy),
    /// Positions follow. The answer is what the responder holds there now, as findings.
    Recheck,
    /// Purges and orders follow. With `close`, the collection's passes are done.
    Repair {
        close: bool,
    },
    /// In revision 2 the initiator's clock follows. It has no answer.
    Bye {
        in_sync: bool,
        strategy: Strategy,
    },
    /// In revision 2: the names of collections follow that the responder lacks, and is about to
    /// get. It has no answer.
    Announce,
    /// Between snapshots: all that differs has been staged, and is to be applied. The answer is
    /// `true`, once that is on disk.
    Install {
        log_index: Option<LogIndex>,
    },
}

/// Fewer new collections than this are created one by one.
pub(in crate::sync) const MIN_ANNOUNCED: usize = 16;
/// Bounds the time for which their creation keeps a side silent.
pub(in crate::sync) const MAX_ANNOUNCED: usize = 1024;

/// Turns to a collection, and begins its first pass. The answer is [`Opened`].
#[derive(Serialize, Deserialize)]
pub(in crate::sync) struct Open {
    pub name: Name,
    pub shape: Shape,
    /// The highest version that the initiator has held.
    pub clock: Version,
    /// Hashes of its purge events, from which the responder tells how many of them it shares.
    pub purges: Vec<PrefixHash>,
    pub begin: Begin,
}

#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Opened {
    /// The responder's purge events from `shared_below` up follow, and then [`Begun`].
    Ready(Ready),
    Dropped,
    Withheld,
}

#[derive(Serialize, Deserialize)]
pub(in crate::sync) struct Ready {
    pub clock: Version,
    pub shared_below: Version,
    pub records: u64,
    pub read_only: bool,
    pub merges: bool,
}

/// Follows a side's first list of purge events in revision 2, in a collection with versions.
#[derive(Serialize, Deserialize)]
pub(in crate::sync) struct PurgeStatus {
    pub floor: Version,
    pub borrowed: Version,
    pub preferred_at: Version,
}

/// Begins a pass. The answer is [`Begun`].
#[derive(Serialize, Deserialize)]
pub(in crate::sync) struct Begin {
    pub span: Span,
    pub root: Sum,
    /// A few polynomial evaluations, or none. In revision 2 it may be a
    /// [larger sketch](crate::sync::strategy::Ahead).
    pub probe: ByteBuf,
}

#[derive(Serialize, Deserialize)]
pub(in crate::sync) enum Begun {
    /// The roots are equal.
    Equal,
    /// The probe was enough, and findings follow.
    Decoded,
    Estimate {
        entries: u64,
        /// The low 16 bits of each tug-of-war counter, or nothing if a side is empty.
        counters: ByteBuf,
        /// The microseconds that the responder took, which are not the link's.
        busy: [u8; 4],
    },
    /// In revision 2: the larger sketch is taken up, and its strategy's first answer follows.
    Running,
}

/// A node of the trie, as it travels.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Sum {
    value: [u8; 16],
    count: u64,
}

impl From<Node> for Sum {
    fn from(node: Node) -> Self {
        Self { value: node.value.get().to_le_bytes(), count: node.count }
    }
}

impl From<Sum> for Node {
    fn from(sum: Sum) -> Self {
        Self { value: Leaf::new(u128::from_le_bytes(sum.value)), count: sum.count }
    }
}
