//! A follower in each command that takes a directory.

use serde_json::json;

use super::roots;
use crate::service::daemon::Daemon;
use crate::support::{Sandbox, eventually};

/// Each call of `ldb` opens the database anew, so each is a restart too.
fn put(here: &Sandbox, key: &str, value: &str) {
    here.shell(&format!("ldb --db=db --create_if_missing put {key} {value}")).exits(0);
}

#[test]
fn each_command_that_reads_catches_up_first_and_each_that_writes_says_why_it_cannot() {
    let here = Sandbox::new();
    put(&here, "ada", "1815");
    let before = here.files("db");
    let path = here.path("db").canonicalize().unwrap();
    here.ok("follow db f --json")
        .has(json!({ "records": 1, "following": path, "rereads": 0, "log_index": 1 }));
    assert!(here.files("db") == before);

    put(&here, "alan", "1912");
    here.ok("get f alan").says("1912");
    here.ok("status f").says("2 records").says("the last was for a new manifest");
    put(&here, "grace", "1906");
    assert_eq!(here.records("f"), ["ada=1815", "alan=1912", "grace=1906"]);
    here.ok("init copy --mode content --engine rocksdb");
    put(&here, "ada", "1816");
    here.ok("sync f copy --snapshot --json").has(json!({ "pushed": 3, "log_index": 4 }));
    put(&here, "kurt", "1906");
    here.ok("estimate copy f --json").has(json!({ "difference": 1 }));
    put(&here, "john", "1903");
    here.ok("sketch f -o f.sketch");
    here.run("diff copy f.sketch --json").exits(1).has(json!({ "only_b": 2 }));
    put(&here, "ada", "1815");
    assert_eq!(
        here.run("diff f copy --list --json").exits(1).named(),
        ["changed ada", "only_a john", "only_a kurt"]
    );
    here.ok("verify f");
    here.ok("diff f db");

    let level = roots(&here, "f");
    let writes = [
        "put f a b",
        "delete f ada",
        "drop f --collection default",
        "gc f --older-than 1s",
        "init f --collection new",
    ];
    for line in writes.into_iter().chain(["sync copy f --snapshot", "sync copy f --prefer a"]) {
        here.fails(line, &["read-only follower"]);
    }
    for line in ["adopt f", "detach f", "follow f other"] {
        here.fails(line, &["is a follower"]);
    }
    assert_eq!(roots(&here, "f"), level);
}

#[test]
fn a_follower_in_a_cluster_has_only_peers_of_that_cluster() {
    let here = Sandbox::new();
    put(&here, "ada", "1815");
    here.ok("follow db f --cluster live");
    here.ok("status f").says("in cluster live");
    here.ok("init copy --mode content --cluster test");
    here.fails("sync f copy --snapshot", &["live", "test"]);
    here.ok("follow db f --leave-cluster --cluster test");
    here.ok("sync f copy --snapshot --json").has(json!({ "pushed": 1 }));
}

#[test]
fn what_cannot_be_followed_is_refused_and_leaves_no_directory() {
    let here = Sandbox::new();
    put(&here, "ada", "1815");
    here.ok("init sled");
    here.python("Rdict('pickled')[1] = 2");
    here.refuses("follow nowhere f", &["nowhere does not exist"]);
    here.refuses("follow sled f", &["sled"]);
    here.refuses("follow pickled f", &["\"default\"", "comparator \"rocksdict\"", "--collection"]);
    here.refuses("follow db f --collection users", &["no column family \"users\""]);
    here.refuses("follow db f --mode versioned", &["content mode"]);
    here.refuses("follow db sled", &["holds other files"]);
    here.refuses("follow db db/f", &["database's directory"]);
}

#[test]
fn rows_with_named_columns_stop_a_follower_and_times_in_values_do_not() {
    let here = Sandbox::new();
    here.python("db = Rdict('ttl', options(), access_type=AccessType.with_ttl(3600)); db[b'k'] = b'v'; crash(db)");
    here.ok("follow ttl f").says("1 record").says("TtlCompactionFilter");

    here.python("make('db', ROWS)");
    here.ok("follow db g");
    here.python(
        "db = Rdict('db', options()); db.put_entity(b'wide', [b'name'], [b'value']); crash(db)",
    );
    here.fails("status g", &["wide-column", "\"wide\""]);
    here.python("make('db', {})");
    here.fails("status g", &["wide-column", "\"wide\""]);
}

#[test]
fn a_served_follower_keeps_up_by_itself_and_says_when_it_cannot() {
    let here = Sandbox::new();
    here.bench("db", "fillseq", "");
    here.ok("follow db f");
    let server = Daemon::serve(&here, "f --metrics 0");
    let shows = |name: &str, value| {
        eventually(name, || {
            server.figure(&format!("driftless_follower_{name}"), &[]) == Some(value)
        });
    };
    here.bench("db", "mergerandom", "--use_existing_db --merge_operator=uint64add");
    shows("log_index", 2000.0);
    assert!(server.figure("driftless_follower_rereads_total", &[]) >= Some(1.0));
    here.ok("follow db f").says("1,000 records");
    here.fails("follow db f --read-rate 5", &["being served"]);
    assert_eq!(here.exported("f"), {
        here.shell("cp -r db copy && driftless adopt copy --mode content").exits(0);
        here.exported("copy")
    });
    here.ok(&format!("diff copy {}", server.peer()));
    here.ok("put copy new row");
    here.run(&format!("sync copy {} --json", server.peer())).exits(1).has(json!({ "refused": 1 }));

    std::fs::rename(here.path("db"), here.path("gone")).unwrap();
    shows("failing", 1.0);
    here.fails(&format!("diff copy {}", server.peer()), &["no RocksDB database"]);
    std::fs::rename(here.path("gone"), here.path("db")).unwrap();
    shows("failing", 0.0);
    server.stop_by(&here, "TERM");
}

#[test]
fn the_readme_lines_make_a_standby() {
    let block =
        crate::readme::README.split("```bash\n").nth(1).unwrap().split("```").next().unwrap();
    // A server in the background would outlive the test, and the other machine is the database itself.
    let lines: Vec<_> = block.lines().filter(|line| !line.contains("--listen")).collect();
    let script = lines
        .join("\n")
        .replace("/var/lib/kvrocks/db", "db")
        .replace("ssh db2 driftless serve follower", "driftless serve db");
    let here = Sandbox::new();
    put(&here, "ada", "1815");
    here.shell(&format!("set -e\n{script}")).exits(0);
    assert_eq!(here.records("standby"), ["ada=1815"]);
}
