//! An adoption sorts what it reads before it indexes it. Small checkpoints make it do so in many
//! runs and sweeps.

use std::ops::ControlFlow::{self, Break, Continue};

use driftless::backend::{Backend, INDEX_SPACE, META_SPACE, Op};
use driftless::{Collection, Error, Mode, Replica, ReplicaOptions, Settings};
use driftless_tests::{Disk, Row, Writes, assert_clean, contents, key, value};

const ROWS: u64 = 600;
const MODES: [Mode; 2] = [Mode::Versioned, Mode::Content];

fn plain(writes: Writes, rows: u64) -> Disk {
    let disk = Disk::new(writes);
    let space = &disk.open_space("users").unwrap();
    for number in 0..rows {
        disk.write(&[Op::Put { space, key: &key(number), value: &value(number) }]).unwrap();
    }
    disk.flush().map(|()| disk).unwrap()
}

fn open(disk: &Disk, interval: u64) -> driftless::Result<Replica> {
    let options = ReplicaOptions::default().background_indexing(false);
    Replica::open_with(disk.clone(), options.checkpoint_interval(interval))
}

fn adopt(
    replica: &Replica,
    mode: Mode,
    progress: impl FnMut(u64) -> ControlFlow<()>,
) -> driftless::Result<Collection> {
    replica.adopt("users", &Settings::new(mode), progress)
}

/// The sorted runs that wait in the index's space.
fn pages(disk: &Disk) -> Vec<Row> {
    disk.rows(INDEX_SPACE).into_iter().filter(|row| row.0.starts_with(&[0; 4])).collect()
}

#[track_caller]
fn assert_adopted(disk: &Disk, users: &Collection, rows: u64) {
    assert_clean(users);
    assert_eq!((users.status().unwrap().records(), contents(users).len() as u64), (rows, rows));
    assert_eq!(pages(disk), []);
    assert!(disk.rows(META_SPACE).iter().all(|row| !b"qr".contains(&row.0[0])));
}

#[test]
fn a_crash_at_any_step_leaves_an_adoption_that_the_next_call_finishes() {
    for (writes, mode) in [Writes::Atomic, Writes::Ordered].into_iter().zip(MODES) {
        let original = plain(writes, 150);
        for steps in 0.. {
            let disk = original.image(0);
            disk.fill_up_after(steps);
            let cut = open(&disk, 2).and_then(|replica| adopt(&replica, mode, |_| Continue(())));
            let image = disk.image(disk.unflushed().min(steps % 3));
            let users = adopt(&open(&image, 3).unwrap(), mode, |_| Continue(())).unwrap();
            assert_adopted(&image, &users, 150);
            if cut.is_ok() {
                assert!(steps > 100, "only {steps} steps");
                break;
            }
        }
    }
}

#[test]
fn a_caller_that_always_breaks_off_gets_there_and_reads_each_row_once() {
    for (mode, interval) in MODES.into_iter().flat_map(|mode| [(mode, 4), (mode, 50_000)]) {
        let (disk, mut read) = (plain(Writes::Atomic, 5 * ROWS), 0);
        let once = |_| {
            let mut rows = 0;
            let users = adopt(&open(&disk, interval).unwrap(), mode, |so_far| {
                rows = so_far;
                Break(())
            });
            read += rows;
            assert!(matches!(users, Ok(_) | Err(Error::Cancelled)));
            users.ok()
        };
        let users = (0..1000).find_map(once).expect("it never ends");
        assert_eq!(read, 5 * ROWS);
        assert_adopted(&disk, &users, 5 * ROWS);
    }
}

#[test]
fn writes_between_the_reading_of_a_row_and_its_indexing_win() {
    for (mode, reopens) in MODES.into_iter().flat_map(|mode| [(mode, false), (mode, true)]) {
        let disk = plain(Writes::Atomic, ROWS);
        let mut replica = open(&disk, 50_000).unwrap();
        adopt(&replica, mode, |rows| if rows < ROWS { Continue(()) } else { Break(()) })
            .unwrap_err();
        assert!(!pages(&disk).is_empty());
        let users = replica.begin_adoption("users", &Settings::new(mode)).unwrap();
        users.delete(key(1)).unwrap();
        users.put(key(2), "newer").unwrap();
        drop(users);
        if reopens {
            replica.close().unwrap();
            replica = open(&disk, 50_000).unwrap();
        }
        let users = adopt(&replica, mode, |_| Continue(())).unwrap();
        assert_adopted(&disk, &users, ROWS - 1);
        assert_eq!(users.get(key(2)).unwrap().unwrap(), b"newer");
    }
}

#[test]
fn a_row_that_goes_behind_an_adoptions_back_is_not_indexed_once_that_is_told() {
    let cases = MODES.into_iter().flat_map(|mode| [(mode, false), (mode, true)]);
    for ((mode, is_in_bulk), reopens) in cases.flat_map(|case| [(case, false), (case, true)]) {
        let disk = plain(Writes::Atomic, ROWS);
        let mut replica = open(&disk, 50_000).unwrap();
        adopt(&replica, mode, |rows| if rows < ROWS { Continue(()) } else { Break(()) })
            .unwrap_err();
        let delete = || disk.tamper("users", &key(1), None);
        if is_in_bulk {
            let change = || {
                delete();
                Ok(())
            };
            replica
                .change_in_bulk("users", &[], change, |touched| Ok(touched.key(&key(1))?))
                .unwrap();
        } else {
            delete();
            replica.begin_adoption("users", &Settings::new(mode)).unwrap().reindex(key(1)).unwrap();
        }
        if reopens {
            replica.close().unwrap();
            replica = open(&disk, 50_000).unwrap();
        }
        assert_adopted(&disk, &adopt(&replica, mode, |_| Continue(())).unwrap(), ROWS - 1);
    }
}

#[test]
fn a_page_that_is_damaged_or_lost_has_its_rows_read_again() {
    for is_lost in [false, true] {
        let disk = plain(Writes::Atomic, ROWS);
        let stop = |rows| if rows < 300 { Continue(()) } else { Break(()) };
        adopt(&open(&disk, 20).unwrap(), Mode::Versioned, stop).unwrap_err();
        let (key, mut page) = pages(&disk).swap_remove(1);
        page[7] ^= 1;
        disk.tamper(INDEX_SPACE, &key, Some(&page[..]).filter(|_| !is_lost));
        let users = adopt(&open(&disk, 20).unwrap(), Mode::Versioned, |_| Continue(())).unwrap();
        assert_adopted(&disk, &users, ROWS);
    }
}

#[test]
fn a_collection_that_is_dropped_during_its_adoption_leaves_no_pages() {
    let disk = plain(Writes::Atomic, ROWS);
    let (replica, mut is_dropped) = (open(&disk, 20).unwrap(), false);
    let dropped = adopt(&replica, Mode::Versioned, |rows| {
        if rows > 400 && !std::mem::replace(&mut is_dropped, true) {
            replica.drop_collection("users").unwrap();
        }
        Continue(())
    });
    assert!(matches!(dropped, Err(Error::UnknownCollection { .. })));
    assert_eq!(pages(&disk), []);
}
