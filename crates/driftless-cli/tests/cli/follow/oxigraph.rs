//! Oxigraph, which recycles its logs, keeps no old ones, and ingests tables to load in bulk.

use serde_json::json;

use super::Python;
use crate::service::daemon::Daemon;
use crate::support::Sandbox;

const PRELUDE: &str = r#"
import hashlib
from pyoxigraph import RdfFormat, Store

def triples(kind, numbers):
    return "".join(f'<urn:s:{n}> <urn:{kind}> "a value too long to lie in its key, number {n}" .\n' for n in numbers)

def update(store, verb, kind, numbers):
    store.update(f"{verb} DATA {{ {triples(kind, numbers)} }}")

def summary(store):
    quads = sorted(map(str, store))
    return [len(quads), hashlib.sha256("".join(quads).encode()).hexdigest(), len(list(store.query("SELECT * { ?s <urn:loaded> ?o }")))]
"#;

#[test]
fn a_running_oxigraph_gets_a_standby_that_oxigraph_opens_with_the_same_triples() {
    let here = Sandbox::new();
    let mut oxigraph = Python::start(&here, &format!("{PRELUDE}\nlive = Store('db')"));
    oxigraph.ask("update(live, 'INSERT', 'first', range(1000))");
    here.ok("follow db f");
    let server = Daemon::serve(&here, "f");
    here.ok("init standby --engine rocksdb --mode content");
    let install = || here.ok(&format!("sync {} standby --snapshot --json", server.peer()));
    install();

    // Each flush frees a log, which the next one overwrites.
    for round in 0..3 {
        oxigraph
            .ask(&format!("update(live, 'INSERT', 'round{round}', range({}))", 300 - round * 100));
        here.ok("status f");
        oxigraph.ask("live.flush()");
    }
    oxigraph.ask("live.bulk_load(triples('loaded', range(5000)), RdfFormat.N_TRIPLES)");
    oxigraph.ask("update(live, 'DELETE', 'first', range(100))");
    install();
    here.ok("status f").says("ingested files");
    oxigraph.ask("update(live, 'DELETE', 'loaded', range(10))");
    // Three indexes hold each triple.
    install().has(json!({ "in_sync": true, "only_a": 0, "deleted_b": 30 }));

    here.ok("detach standby");
    let live = oxigraph.ask("summary(live)");
    assert_eq!((&live[0], &live[2]), (&json!(6490), &json!(4990)));
    assert_eq!(oxigraph.ask("summary(Store('standby'))"), live);
}
