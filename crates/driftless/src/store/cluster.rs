//! The name of the cluster that a replica belongs to.

use std::sync::Arc;

use parking_lot::Mutex;

use super::disk::{Disk, Meta, MetaRow};
use crate::error::{Error, Result};
use crate::limits::{self, MAX_NAME_BYTES};

#[derive(Clone)]
enum Stored {
    Name(Option<String>),
    /// It had a name, so it must not pass for a replica that has none.
    Damaged,
}

pub(crate) struct Cluster {
    /// Held while the row is written.
    stored: Mutex<Stored>,
    disk: Arc<Disk>,
}

impl Cluster {
    pub(super) fn load(disk: &Arc<Disk>) -> Result<Self> {
        let mut stored = Stored::Name(None);
        disk.scan_meta(&Meta::Cluster.key(), |_, body| {
            let name = body.and_then(|body| String::from_utf8(body.to_vec()).ok());
            stored = name.map_or(Stored::Damaged, |name| Stored::Name(Some(name)));
        })?;
        Ok(Self { stored: stored.into(), disk: Arc::clone(disk) })
    }

    pub(crate) fn name(&self) -> Result<Option<String>> {
        match self.stored.lock().clone() {
            Stored::Name(name) => Ok(name),
            Stored::Damaged => Err(Error::Damaged { what: "the name of the cluster".into() }),
        }
    }

    pub(crate) fn join(&self, name: &str) -> Result<()> {
        check_cluster_name(name)?;
        let mut stored = self.stored.lock();
        match &*stored {
            Stored::Name(Some(own)) if own == name => return Ok(()),
            Stored::Name(Some(own)) => {
                return Err(Error::invalid(format!(
                    "this replica belongs to cluster {own:?}; it must leave that one before it can join {name:?}"
                )));
            }
            Stored::Name(None) | Stored::Damaged => {}
        }
        // Release 1 would pass over the name, and sync with anyone.
        self.disk.require_second_format()?;
        self.disk.write_meta(&[MetaRow::put(Meta::Cluster.key(), name.into())])?;
        *stored = Stored::Name(Some(name.into()));
        self.disk.engine.flush()
    }

    pub(crate) fn leave(&self) -> Result<()> {
        let mut stored = self.stored.lock();
        self.disk.write_meta(&[MetaRow::delete(Meta::Cluster.key())])?;
        *stored = Stored::Name(None);
        self.disk.engine.flush()
    }

    /// Refuses a caller that has named another cluster than this replica's. No name is one too.
    pub(crate) fn admit(&self, caller: Option<&str>) -> Result<()> {
        Error::unless_same_cluster(caller, self.name()?.as_deref())
    }
}

/// Two names that look alike must be alike.
pub(crate) fn check_cluster_name(name: &str) -> Result<()> {
    limits::check("bytes in a cluster's name", name.len(), MAX_NAME_BYTES)?;
    if name.is_empty() || name.trim() != name || name.contains(char::is_control) {
        return Err(Error::invalid(format!(
            "{name:?} cannot name a cluster: give some text, without control characters or spaces at its ends"
        )));
    }
    Ok(())
}
