//! Databases and dumps of RocksDB's own `ldb`, from Debian's rocksdb-tools.

use driftless_rocksdb::rocksdb::{DB, Options};
use serde_json::json;

use crate::adopt::refuses_until_adopted;
use crate::support::{Run, Sandbox};

fn ldb(here: &Sandbox, line: &str, input: &[u8]) -> Vec<u8> {
    assert!(
        here.shell("command -v ldb").output.status.success(),
        "install rocksdb-tools, as scripts/test does"
    );
    Run::of(here.program("ldb").args(line.split(' ')), input).exits(0).output.stdout
}

#[test]
fn dumps_are_read_and_written_byte_for_byte() {
    let plain =
        b"a ==> b ==> c\n ==> no key\nno value ==> \ncaf\xe9 ==> \xff\nKeys in range: 7 ==> x\n";
    let hex = b"0x ==> 0x\n0x000A ==> 0x0D0A00\n0xFF ==> 0x203D3D3E20\n";
    for (flag, records) in [("", &plain[..]), (" --hex", hex)] {
        let here = Sandbox::new();
        ldb(&here, &format!("--db=theirs --create_if_missing load{flag}"), records);
        let dump = ldb(&here, &format!("--db=theirs dump{flag}"), b"");
        here.ok("init ours");
        here.feed(&format!("import ours - --format ldb{flag}"), &dump).exits(0);
        here.ok("diff ours theirs");
        let export = here.ok(&format!("export ours --format ldb{flag}")).output.stdout;
        assert_eq!(export, dump);
        ldb(&here, &format!("--db=copy --create_if_missing load{flag}"), &export);
        here.ok("diff theirs copy");
    }
}

#[test]
fn no_file_of_a_plain_database_changes_until_it_is_adopted() {
    let here = Sandbox::new();
    here.ok("init a");
    ldb(&here, "--db=db --create_if_missing load", b"k ==> v\n");
    let before = here.files("db");
    here.run("diff a db --json").exits(1).has(json!({"only_b": 1}));
    refuses_until_adopted(&here);
    here.ok("detach db");
    assert!(here.files("db") == before);
}

#[test]
fn ldb_opens_its_database_after_adopt_and_detach() {
    let here = Sandbox::new();
    ldb(&here, "--db=a --create_if_missing load", b"k ==> v\n");
    ldb(&here, "--db=a create_column_family users", b"");
    ldb(&here, "--db=a --column_family=users put ada 1815", b"");
    here.ok("adopt a").says("default: tracking 1").says("users: tracking 1");
    here.ok("init b");
    here.ok("put b new 1");
    here.ok("sync a b");
    assert_eq!(here.records("b --collection users"), ["ada=1815"]);
    here.ok("detach a");
    assert_eq!(ldb(&here, "--db=a dump", b""), b"k ==> v\nnew ==> 1\nKeys in range: 2\n");
    let families = String::from_utf8(ldb(&here, "--db=a list_column_families", b"")).unwrap();
    assert!(families.contains("{default, users}"), "{families}");
}

#[test]
fn a_write_behind_our_back_stops_syncs_until_verify() {
    let here = Sandbox::with_pair("versioned");
    let options = Options::default();
    let families = DB::list_cf(&options, here.path("a")).unwrap();
    DB::open_cf(&options, here.path("a"), families).unwrap().put("k", "v").unwrap();
    here.ok("status a --json").has(json!({"needs_verify": true}));
    here.fails("sync a b", &["driftless verify"]);
    here.run("verify a --repair").exits(1);
    here.ok("sync a b");
    assert_eq!(here.records("b"), ["k=v"]);
}

#[test]
fn diff_works_beside_a_live_writer() {
    let here = Sandbox::new();
    let [a, b] = ["a", "b"].map(|dir| DB::open_default(here.path(dir)).unwrap());
    a.put("k", "v").unwrap();
    here.run("diff a b --json").exits(1).has(json!({"only_a": 1}));
    b.put("k", "v").unwrap();
    here.ok("diff a b");
}

#[test]
fn a_database_with_a_merge_operator_is_left_to_the_api() {
    let here = Sandbox::new();
    let mut options = Options::default();
    options.create_if_missing(true);
    options.set_merge_operator_associative("latest", |_, _, operands| {
        operands.iter().last().map(Vec::from)
    });
    DB::open(&options, here.path("a")).unwrap().merge("k", "v").unwrap();
    let before = here.files("a");
    here.fails("adopt a", &["merge operator", "API"]);
    assert!(here.files("a") == before);
}
