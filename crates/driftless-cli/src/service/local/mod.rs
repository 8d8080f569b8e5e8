//! How the holder of a directory works for other commands on this machine, its guests.

mod answer;
mod guests;
mod keeper;
mod pair;

pub(crate) use self::guests::Guests;
pub(crate) use self::keeper::{Keeper, has_no_reader};
pub(crate) use self::pair::{sync_hosting, sync_limited};
