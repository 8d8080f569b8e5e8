//! Each rule of the judge, as a table of cases. A case is also run with its sides swapped.

use super::*;
use crate::record::{Content, State};
use crate::sync::options::{Direction, SyncOptions};

use Action::{Copy, Drop, Erase, Hold, Leave, Merge, Nothing, Remove};
use NoticeKind::{Conflict, Damaged, Refused, Stale};
use Side::{Local, Peer};

fn put(value: u8, version: u64) -> Option<Stamp> {
    Some(Stamp::new(true, Version::new(version), Content([value; 16])))
}

fn tombstone(version: u64) -> Option<Stamp> {
    Some(Stamp::new(false, Version::new(version), Content([0xdd; 16])))
}

fn adopted(value: u8, at: u64) -> Option<Stamp> {
    put(value, at).map(|stamp| Stamp { adopted: true, ..stamp })
}

fn quarantined(value: u8, version: u64) -> Option<Stamp> {
    put(value, version).map(|stamp| Stamp { state: State::Quarantined, ..stamp })
}

fn from(side: Side) -> Action {
    Copy(Move::plain(side))
}

fn relabelled(from: Side, version: u64, preferred: bool) -> Action {
    Copy(Move { from, version: Some(Version::new(version)), preferred })
}

fn purged_below(version: u64) -> SideState {
    let version = Version::new(version);
    SideState {
        horizon: Horizon { floor: version, purged: version, held: version },
        highest_purge: version,
        merges: false,
        writable: true,
        revision: Revision::Second,
    }
}

fn plain() -> SideState {
    purged_below(0)
}

fn options() -> SyncOptions {
    SyncOptions::default()
}

fn push() -> SyncOptions {
    options().direction(Direction::Push)
}

/// What a table's cases share.
struct Setting {
    mode: Mode,
    options: SyncOptions,
    local: SideState,
    peer: SideState,
    preferred_at: u64,
}

impl Setting {
    fn of(options: SyncOptions) -> Self {
        Self { mode: Mode::Versioned, options, local: plain(), peer: plain(), preferred_at: 0 }
    }

    /// A case is its name, what this side and the peer hold, and the action.
    #[track_caller]
    fn check(&self, cases: &[(&str, Option<Stamp>, Option<Stamp>, Action)]) {
        let judge = |options: &SyncOptions, local, peer| Judge {
            mode: self.mode,
            rules: options.rules,
            sides: Both { local, peer },
            preferred_at: Version::new(self.preferred_at),
            sole_sender: None,
        };
        let straight = judge(&self.options, self.local, self.peer);
        let turned = judge(&self.options.clone().swapped(), self.peer, self.local);
        for &(name, local, peer, action) in cases {
            assert_eq!(straight.action(Both { local, peer }), action, "{name}");
            let seen = turned.action(Both { local: peer, peer: local });
            assert_eq!(seen, swapped(action), "{name}, from the other side");
        }
    }
}

fn swapped(action: Action) -> Action {
    match action {
        // Both sides hold a record, and such a notice always names this one.
        Nothing | Leave | Merge | Hold(Conflict, _) => action,
        Copy(how) => Copy(Move { from: how.from.other(), ..how }),
        Remove(side) => Remove(side.other()),
        Drop(side) => Drop(side.other()),
        Erase(side) => Erase(side.other()),
        Hold(kind, side) => Hold(kind, side.other()),
    }
}

#[test]
fn the_higher_version_wins() {
    Setting::of(options()).check(&[
        ("neither has it", None, None, Nothing),
        ("both have the same", put(1, 10), put(1, 10), Nothing),
        ("only one has it", put(1, 10), None, from(Local)),
        ("a later value", put(1, 10), put(2, 11), from(Peer)),
        ("the same value, written later", put(1, 10), put(1, 11), from(Peer)),
        ("a later delete", put(1, 10), tombstone(11), from(Peer)),
        ("a put after a delete", put(1, 12), tombstone(11), from(Local)),
        ("a delete of a key that the other never had", tombstone(11), None, from(Local)),
        ("a tie goes to the tombstone", put(1, 10), tombstone(10), from(Peer)),
        ("a tie of values goes to the higher hash", put(2, 10), put(1, 10), from(Local)),
    ]);
}

#[test]
fn an_adopted_row_loses_only_to_what_followed_its_adoption() {
    Setting::of(options()).check(&[
        ("both adopted the same", adopted(1, 10), adopted(1, 20), Nothing),
        ("both adopted, and they differ", adopted(1, 10), adopted(2, 20), Hold(Conflict, Local)),
        ("a write after the adoption", adopted(1, 10), put(2, 11), from(Peer)),
        ("a write before it", adopted(1, 10), put(2, 9), Hold(Conflict, Local)),
        ("a delete before it", adopted(1, 10), tombstone(9), Hold(Conflict, Local)),
        ("the same value before it", adopted(1, 10), put(1, 9), from(Peer)),
    ]);
}

#[test]
fn a_preference_settles_only_conflicts_and_gives_the_least_version() {
    let prefer = || Setting::of(options().prefer(Local));
    prefer().check(&[
        (
            "the end of its adoption's block",
            adopted(1, 10),
            adopted(2, 9000),
            relabelled(Local, 4095, true),
        ),
        ("a later write still wins", adopted(1, 10), put(2, 11), from(Peer)),
    ]);
    Setting { mode: Mode::CallerVersioned, ..prefer() }.check(&[
        ("the caller's lowest version", adopted(1, 0), adopted(2, 0), relabelled(Local, 1, true)),
        ("any version of the caller's wins", adopted(1, 0), put(2, 1), from(Peer)),
    ]);
    Setting::of(push().prefer(Peer)).check(&[(
        "it cannot change a source",
        adopted(1, 10),
        adopted(2, 20),
        Hold(Conflict, Local),
    )]);
    let stands = Copy(Move { from: Local, version: None, preferred: true });
    Setting { preferred_at: 9000, ..Setting::of(options()) }.check(&[
        ("it stands against a row adopted before it", put(1, 4095), adopted(2, 8000), stands),
        ("and not against a later one", put(1, 4095), adopted(2, 9001), Hold(Conflict, Local)),
    ]);
}

#[test]
fn content_is_merged_before_it_is_preferred() {
    let content = |options, merges: [bool; 2]| {
        let [local, peer] = merges.map(|merges| SideState { merges, ..plain() });
        Setting { mode: Mode::Content, local, peer, ..Setting::of(options) }
    };
    let (ours, theirs) = (put(1, 0), put(2, 0));
    let preferred = Copy(Move { from: Peer, version: None, preferred: true });
    for (name, options, merges, action) in [
        ("no hook", options(), [false, false], Hold(Conflict, Local)),
        ("one of two receivers has a hook", options(), [true, false], Hold(Conflict, Local)),
        ("both have", options(), [true, true], Merge),
        ("the only receiver has", push(), [false, true], Merge),
        ("a preference", options().prefer(Peer), [false, false], preferred),
        ("a preference and hooks", options().prefer(Peer), [true, true], Merge),
        ("a mirror and hooks", push().mirror(true), [true, true], from(Local)),
    ] {
        content(options, merges).check(&[(name, ours, theirs, action)]);
    }
}

#[test]
fn a_record_below_the_other_sides_purge_is_stale() {
    let peer_purged = |options| Setting { peer: purged_below(20), ..Setting::of(options) };
    peer_purged(options()).check(&[
        ("just below the floor", put(1, 19), None, Hold(Stale, Local)),
        ("at the floor", put(1, 20), None, from(Local)),
        ("an older tombstone proves nothing", put(1, 19), tombstone(5), Hold(Stale, Local)),
        ("an older value does", put(1, 19), put(2, 5), from(Local)),
        ("the side that purged may send old records", None, put(1, 5), from(Peer)),
        ("a purged tombstone goes", tombstone(19), None, Erase(Local)),
        ("a newer one spreads", tombstone(20), None, from(Local)),
    ]);
    let (keep, drop) = (StalePolicy::Keep, StalePolicy::Drop);
    for (name, options, action) in [
        ("kept at the floor", options().stale(keep), relabelled(Local, 20, false)),
        ("dropped", options().stale(drop), Drop(Local)),
        ("a source drops nothing", push().stale(drop), Hold(Stale, Local)),
        ("a destination does", options().direction(Direction::Pull).stale(drop), Drop(Local)),
        ("nothing goes to a source", options().direction(Direction::Pull).stale(keep), Leave),
    ] {
        peer_purged(options).check(&[(name, put(1, 10), None, action)]);
    }
}

#[test]
fn a_floor_that_is_only_borrowed_drops_nothing_unless_forced() {
    let horizon = Horizon { held: Version::new(20), ..Horizon::default() };
    let peer = SideState { horizon, ..purged_below(20) };
    for (force, action) in [(false, Hold(Stale, Local)), (true, Drop(Local))] {
        let options = options().stale(StalePolicy::Drop).force(force);
        Setting { peer, ..Setting::of(options) }.check(&[("a cut fill", put(1, 10), None, action)]);
    }
}

#[test]
fn a_mirror_makes_its_destination_equal() {
    Setting { local: purged_below(20), ..Setting::of(push().mirror(true)) }.check(&[
        ("it rolls back", put(1, 10), put(2, 30), from(Local)),
        ("it undoes a delete", put(1, 10), tombstone(30), from(Local)),
        ("it removes a value", None, put(1, 30), Remove(Peer)),
        ("and a tombstone", None, tombstone(30), Remove(Peer)),
        ("a purged tombstone waits for the floor", None, tombstone(19), Erase(Peer)),
        ("it copies no damage", quarantined(1, 10), put(2, 5), Hold(Damaged, Local)),
        ("equal records stay", put(1, 10), put(1, 10), Nothing),
    ]);
}

#[test]
fn a_damaged_row_is_restored_and_never_sent() {
    Setting::of(options()).check(&[
        ("a copy of it", quarantined(1, 10), put(1, 10), from(Peer)),
        ("a later write", quarantined(1, 10), put(2, 11), from(Peer)),
        ("only an older one", quarantined(1, 10), put(2, 9), Hold(Damaged, Local)),
        ("no copy", quarantined(1, 10), None, Hold(Damaged, Local)),
    ]);
}

#[test]
fn nothing_changes_on_a_source_or_a_side_that_is_read_only() {
    Setting { peer: purged_below(20), ..Setting::of(push()) }.check(&[
        ("a later value at the destination", put(1, 30), put(2, 31), Leave),
        ("a key that only it has", None, put(2, 31), Leave),
        ("the source keeps a purged tombstone", tombstone(19), None, Nothing),
    ]);
    let read_only = SideState { writable: false, ..plain() };
    Setting { local: purged_below(20), peer: read_only, ..Setting::of(options()) }.check(&[
        ("it takes no record", put(1, 30), None, Hold(Refused, Local)),
        ("it still sends", None, put(1, 30), from(Peer)),
        ("it erases no tombstone", None, tombstone(19), Leave),
    ]);
    Setting { peer: read_only, ..Setting::of(push().mirror(true)) }.check(&[(
        "a mirror removes nothing",
        None,
        put(1, 30),
        Hold(Refused, Peer),
    )]);
}
