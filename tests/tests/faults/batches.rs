//! What is done in bulk for speed must fail as cleanly as what is done singly.

use driftless::{Batch, Mode, NoticeKind, Replica};
use driftless_tests::{Disk, Node, Notices, Writes, assert_clean, contents, key, value};

use crate::{pull, push};

fn on(disk: &Disk) -> Node {
    Node::on(Replica::open(disk.clone()).unwrap(), Mode::Versioned)
}

#[test]
fn a_batch_behind_its_journal_row_survives_whole_or_not_at_all_even_if_it_repeats_a_key() {
    let disk = Disk::new(Writes::Ordered);
    let node = on(&disk);
    node.fill(0..3);
    node.replica.flush().unwrap();
    let before = (contents(&node.users), node.users.status().unwrap());

    let mut batch = Batch::new();
    batch.put(&node.users, key(0), "overwritten within the batch");
    batch.put(&node.users, key(1), value(1));
    batch.delete(&node.users, key(2));
    batch.put(&node.users, key(0), "last");
    node.replica.write(&batch).unwrap();
    let after = (contents(&node.users), node.users.status().unwrap());

    assert_eq!(disk.unflushed(), 2, "the journal row, and then the data");
    for (lost, expected) in [&after, &before, &before].into_iter().enumerate() {
        let users = on(&disk.image(lost)).users;
        assert_eq!(&(contents(&users), users.status().unwrap()), expected, "{lost} lost");
        assert_clean(&users);
    }
}

#[test]
fn values_that_are_read_ahead_are_withheld_if_they_have_rotted_or_vanished() {
    const RECORDS: u64 = 30_000;
    // Every key is read by a scan; every twentieth, by gets.
    for (stride, pushes) in [(1, false), (1, true), (20, false), (20, true)] {
        let disk = Disk::new(Writes::Atomic);
        let (sender, receiver) = (on(&disk), Node::new(Mode::Versioned));
        sender.fill((0..RECORDS).filter(|number| number % stride != 0));
        sender.sync(&receiver, push());
        sender.fill((0..RECORDS).step_by(stride as usize));
        let damaged = [0, 20, 40, 9000, RECORDS - 20].map(key);
        for (at, key) in damaged.iter().enumerate() {
            disk.tamper("users", key, (at % 2 == 0).then_some(b"rot"));
        }

        let notices = Notices::default();
        let report = match pushes {
            true => sender.sync(&receiver, push().on_notice(notices.listener())),
            false => receiver.sync(&sender, pull().on_notice(notices.listener())),
        };
        assert_eq!(notices.keys(NoticeKind::Damaged), damaged);
        assert_eq!(report.repaired(), RECORDS / stride - damaged.len() as u64);
        let all = (0..RECORDS).map(|number| (key(number), value(number)));
        assert!(
            contents(&receiver.users).into_iter().eq(all.filter(|row| !damaged.contains(&row.0)))
        );
    }
}
