//! `keygen`, which works on no replica.

use std::fs;
use std::path::Path;

use driftless_net::Tls;

use crate::fault::{Cut, Fault, run};
use crate::scene::{copy_of, scratch};

/// It is quick enough to be cut at every step.
fn check(scene: &Path, line: &str, names: &[&str]) {
    let authority = fs::read(scene.join("certs/ca.key")).ok();
    let steps = run(copy_of(scene).path(), line, None).steps;
    assert!(steps > 0);
    for fault in [Fault::Kill, Fault::Full, Fault::Frozen] {
        for cut in (0..steps).map(|step| Cut { fault, step }) {
            let here = copy_of(scene);
            if !run(here.path(), line, Some(cut)).status.success() {
                let again = run(here.path(), line, None);
                assert!(again.status.success(), "{cut:?}: {again:?}");
            }
            let certs = here.path().join("certs");
            for name in names {
                let [pem, key] = ["pem", "key"].map(|end| certs.join(format!("{name}.{end}")));
                Tls::load(certs.join("ca.pem"), pem, key).unwrap();
            }
            assert_eq!(fs::read_dir(&certs).unwrap().count(), 2 + 2 * names.len(), "{cut:?}");
            assert!(authority.is_none() || authority == fs::read(certs.join("ca.key")).ok());
        }
    }
}

#[test]
fn in_a_new_directory() {
    check(scratch().path(), "keygen certs db1 db2", &["db1", "db2"]);
}

#[test]
fn beside_earlier_certificates() {
    let scene = scratch();
    assert!(run(scene.path(), "keygen certs db", None).status.success());
    check(scene.path(), "keygen certs db12", &["db", "db12"]);
}
