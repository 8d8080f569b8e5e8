//! Which column families are followed, and one collection for each of them.

use std::collections::{BTreeMap, BTreeSet};

use driftless::backend::BackendError;
use driftless::backend::source::Feed;

use super::debts::Cause;
use super::ledger::{Ledger, Plan, State};
use crate::disk::manifest::{FamilyId, Manifest, STATISTICS};
use crate::disk::names::FileNumber;
use crate::disk::options_file::OptionsFile;
use crate::error::Error;
use crate::options::merge::Operator;
use crate::survey::followed;

pub(super) struct Followed {
    pub name: String,
    /// Whether its merge operator can be had without its owner.
    pub can_merge: bool,
    /// If it has only just been found, the oldest log whose rows its tables lack.
    pub first_read_from: Option<FileNumber>,
}

#[derive(Default)]
pub(super) struct Families {
    followed: BTreeMap<FamilyId, Followed>,
    left_out: BTreeSet<FamilyId>,
}

impl Plan {
    pub(super) fn wants(&self, name: &str) -> bool {
        match self.families.is_empty() {
            true => name != STATISTICS && !driftless::backend::OWN_SPACES.contains(&name),
            false => self.families.contains(name),
        }
    }
}

impl Families {
    /// Those of the manifest that the plan wants, unless one of them needs its owner.
    pub(super) fn judge(
        plan: &Plan,
        file: &OptionsFile,
        manifest: &Manifest,
    ) -> Result<Self, Error> {
        let mut families = Self::default();
        for (&id, family) in &manifest.families {
            let name = family.name.clone();
            if plan.wants(&name) {
                followed::check_family(&plan.database, file, family)?;
                let can_merge =
                    Operator::of(file, &name).is_some_and(|operator| operator.is_exact());
                families.followed.insert(id, Followed { name, can_merge, first_read_from: None });
            } else {
                families.left_out.insert(id);
            }
        }
        Ok(families)
    }

    pub(super) fn get(&self, id: FamilyId) -> Option<&Followed> {
        self.followed.get(&id)
    }

    pub(super) fn is_left_out(&self, id: FamilyId) -> bool {
        self.left_out.contains(&id)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = FamilyId> {
        self.followed.keys().copied()
    }

    /// From here on, each counts as known.
    pub(super) fn end_first_sight(&mut self) {
        self.followed.values_mut().for_each(|family| family.first_read_from = None);
    }

    /// Removes and adds collections. A column family that was made again under its old name has a
    /// new id, and so gets a new collection.
    pub(super) fn apply(
        &mut self,
        manifest: &Manifest,
        state: &mut State,
        ledger: &Ledger,
        feed: &mut dyn Feed,
    ) -> Result<(), BackendError> {
        let names: BTreeMap<_, _> =
            self.followed.iter().map(|(&id, one)| (id, one.name.clone())).collect();
        let is_kept = |&(id, name): &(&FamilyId, &String)| state.families.get(id) == Some(name);
        let mut kept: BTreeSet<_> =
            names.iter().filter(is_kept).map(|(_, name)| name.clone()).collect();
        let present = BTreeSet::from_iter(feed.collections());
        kept.retain(|name| present.contains(name));
        present.difference(&kept).try_for_each(|name| feed.remove(name))?;
        if kept.len() == names.len() && state.families == names {
            return Ok(());
        }
        state.debts.retain(|id| names.get(&id).is_some_and(|name| kept.contains(name)));
        let mut new = Vec::new();
        for (id, family) in self.followed.iter_mut().filter(|(_, one)| !kept.contains(&one.name)) {
            state.debts.unread.insert(*id, Vec::new());
            state.debts.causes.extend((!state.families.is_empty()).then_some(Cause::NewFamily));
            family.first_read_from = manifest.families.get(id).map(|found| found.first_log);
            new.push(&family.name);
        }
        state.families = names;
        // Between the two, so that no crash leaves an old collection under a new id, or an empty
        // one that is not known to be unread.
        ledger.save(state)?;
        new.into_iter().try_for_each(|name| feed.add(name))
    }
}
