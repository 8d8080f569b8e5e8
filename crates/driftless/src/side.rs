//! The two sides of a sync.

/// One of the two replicas of a sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Side {
    /// The replica on which the call was made.
    Local,
    /// The replica at the other end.
    Peer,
}

impl Side {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Local => Self::Peer,
            Self::Peer => Self::Local,
        }
    }

    /// Picks this side's one of two things.
    pub(crate) fn pick<T>(self, local: T, peer: T) -> T {
        if self == Self::Local { local } else { peer }
    }

    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Local => "this replica",
            Self::Peer => "the peer",
        }
    }
}

/// One thing for each side, where the initiator is [`Side::Local`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Both<T> {
    pub local: T,
    pub peer: T,
}

impl<T: Copy> Both<T> {
    pub(crate) fn from_fn(of: impl Fn(Side) -> T) -> Self {
        Self { local: of(Side::Local), peer: of(Side::Peer) }
    }

    pub(crate) fn on(&self, side: Side) -> T {
        side.pick(self.local, self.peer)
    }
}

pub(crate) const SIDES: [Side; 2] = [Side::Local, Side::Peer];
