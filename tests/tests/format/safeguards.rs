//! A cluster's name and what was kept of syncs, as they were stored and sent.

use std::fs;
use std::io::{self, Read, Write};
use std::time::Duration;

use driftless::backend::META_SPACE;
use driftless::{ErrorKind, Replica, ServeOptions, Syncs, UndoOptions};
use driftless_tests::sample::{self, safeguards};
use driftless_tests::{
    Database, Disk, Engine, Transcript, Writes, contents, copy_directory, key, value,
};

const FOLDER: &str = "v2-safeguards";

fn read(folder: &str, name: &str) -> Vec<u8> {
    fs::read(crate::sample(folder, name)).unwrap()
}

#[test]
fn a_stored_name_holds_and_a_stored_sync_can_be_undone() {
    let database = Database::new(Engine::Sled);
    copy_directory(&crate::sample(FOLDER, "sled"), database.path()).unwrap();
    let stored = database.open_with(sample::options());
    assert_eq!(stored.cluster().unwrap().unwrap(), "live");
    assert_eq!(stored.keeps_replaced(), Some(Duration::from_secs(86_400)));
    let undone = stored.undo(Syncs::All, &UndoOptions::default()).unwrap();
    assert_eq!([undone.restored(), undone.deleted(), undone.left()], [2, 1, 0]);
    let due = (0..3).map(|number| (key(number), value(number))).collect();
    assert_eq!(contents(&stored.collection("users").unwrap()), due);
}

#[test]
fn a_client_names_its_cluster_and_takes_the_servers_id_as_it_did() {
    let said = Transcript::replay(&read(FOLDER, "sync.server"), |stream| {
        let id = safeguards::send_one(stream).unwrap().sync_id();
        assert_eq!(id.to_string().as_bytes(), read(FOLDER, "sync.id"));
    });
    assert!(said == read(FOLDER, "sync.client"));
    let server = safeguards::member();
    Transcript::replay(&said, |stream| {
        server.serve(stream, &ServeOptions::default()).unwrap();
    });
    assert_eq!(server.replaced_size().unwrap().records(), 1);
}

/// Says what was recorded, to a listener who may stop early.
struct Recorded<'a>(&'a [u8]);

impl Read for Recorded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Recorded<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_named_replica_refuses_release_1_as_a_client_and_as_a_server() {
    let [_, named] = sample::drifted();
    named.join_cluster("live").unwrap();
    let statuses =
        || named.collections().unwrap().iter().map(|one| one.status().unwrap()).collect::<Vec<_>>();
    let before = statuses();
    for name in sample::CONVERSATIONS {
        let client = read("v1", &format!("conversations/{name}.client"));
        let error = named.serve(Recorded(&client), &ServeOptions::default()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::WrongCluster, "{name}");
    }
    assert_eq!(statuses(), before);
    let error = safeguards::send_one(Recorded(&read(FOLDER, "sync.release-1"))).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WrongCluster);
}

#[test]
fn either_safeguard_keeps_release_1_from_opening_the_store() {
    let format_after = |work: fn(&Replica) -> driftless::Result<()>| {
        let disk = Disk::new(Writes::Ordered);
        work(&Replica::open(disk.clone()).unwrap()).unwrap();
        disk.rows(META_SPACE).into_iter().find(|row| row.0 == b"f").unwrap().1[9]
    };
    assert_eq!(format_after(|replica| replica.keep_replaced(Duration::ZERO)), 1);
    assert_eq!(format_after(|replica| replica.keep_replaced(Duration::MAX)), 2);
    assert_eq!(format_after(|replica| replica.join_cluster("live")), 2);
}
