//! A checkpoint saves large digests in several writes, and a crash may come between any two.

use driftless::backend::META_SPACE;
use driftless::{Collection, Replica, ReplicaOptions, Status};
use driftless_tests::{Counting, Disk, Writes, assert_clean, fill, key, value};

/// Enough for the digests to be dense, and 3 MB.
const RECORDS: u64 = 40_000;
const CHANGES: u64 = 600;
/// The key of the note that a cut leaves for the first collection.
const NOTE: &[u8] = b"x\0\0\0\x01";

fn options() -> ReplicaOptions {
    ReplicaOptions::default().background_indexing(false)
}

/// Also gives whether opening read the whole index.
fn open(disk: &Disk) -> (Replica, Collection, bool) {
    let backend = Counting::new(disk.clone());
    let replica = Replica::open_with(backend.clone(), options()).unwrap();
    (replica.clone(), replica.collection("users").unwrap(), backend.take().index >= RECORDS / 2)
}

/// Makes changes, and has the disk fail after so many steps of the checkpoint that saves them.
fn cut(disk: &Disk, round: u64, steps: usize) -> (Disk, Status) {
    let (replica, users, _) = open(disk);
    for number in round * CHANGES / 2..round * CHANGES / 2 + CHANGES {
        match (number + round) % 3 {
            0 => users.delete(key(number)).unwrap(),
            1 => users.put(key(number), value(round)).unwrap(),
            _ => users.put(key(RECORDS + number), value(round)).unwrap(),
        }
    }
    let status = users.status().unwrap();
    disk.fill_up_after(steps);
    replica.close().unwrap_err();
    (disk.image(0), status)
}

fn has_note(disk: &Disk) -> bool {
    disk.rows(META_SPACE).iter().any(|row| row.0 == NOTE)
}

fn filled() -> Disk {
    let disk = Disk::new(Writes::Atomic);
    let (replica, users, _) = open(&disk);
    fill(&replica, &users, 0..RECORDS);
    disk
}

#[test]
fn opening_finishes_a_cut_checkpoint_without_a_recount_even_after_a_second_crash() {
    let original = filled();
    for steps in [1, 2, 9, 20] {
        let (once, status) = cut(&original.image(0), 0, steps);
        assert!(has_note(&once));
        let (twice, later) = cut(&once.image(0), 1, steps % 2);
        for (disk, status) in [(once, status), (twice, later)] {
            let (_, users, recounted) = open(&disk);
            assert_eq!((users.status().unwrap(), recounted), (status, false), "{steps}");
            assert_clean(&users);
        }
    }
}

/// Release 1 knows of no note, and so does just this.
#[test]
fn without_its_note_a_cut_checkpoint_is_recounted() {
    let (disk, status) = cut(&filled(), 0, 5);
    disk.tamper(META_SPACE, NOTE, None);
    let (_, users, recounted) = open(&disk);
    assert_eq!((users.status().unwrap(), recounted), (status, true));
    assert_clean(&users);
}
