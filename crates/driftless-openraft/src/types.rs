//! What this crate asks of the types that an application gives to openraft.

use openraft::vote::RaftCommittedLeaderId;
use openraft::{AppData, Entry, EntryPayload, Node, NodeId, RaftTypeConfig};

use crate::StateMachine;

/// A `RaftTypeConfig` whose response has a default, which answers the entries that hold no command.
pub trait Types:
    RaftTypeConfig<Entry: CommandEntry<<Self as RaftTypeConfig>::D>, R: Default>
{
}

impl<C> Types for C where
    C: RaftTypeConfig<Entry: CommandEntry<<C as RaftTypeConfig>::D>, R: Default>
{
}

/// A log entry that may hold a command. Implement it if you have an entry type of your own.
pub trait CommandEntry<D> {
    /// The command, unless the entry is blank or only changes the membership.
    fn into_command(self) -> Option<D>;
}

impl<L: RaftCommittedLeaderId, D: AppData, I: NodeId, N: Node> CommandEntry<D>
    for Entry<L, EntryPayload<D, I, N>>
{
    fn into_command(self) -> Option<D> {
        match self.payload {
            EntryPayload::Normal(command) => Some(command),
            EntryPayload::Blank | EntryPayload::Membership(_) => None,
        }
    }
}

/// A node of openraft's that runs on this crate's state machine.
pub type Raft<C> = openraft::Raft<C, StateMachine<C>>;
