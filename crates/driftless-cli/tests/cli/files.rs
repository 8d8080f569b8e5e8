//! `import` and `export`.

use serde_json::json;

use crate::support::{ENGINES, OTHER_ENGINE, Sandbox, numbered};

#[test]
fn an_import_applies_its_lines_in_order_and_an_export_sorts_them() {
    for engine in ENGINES {
        let here = Sandbox::new();
        here.ok(&format!("init a --engine {engine}"));
        let file = r#"{"key":"z","value":"1"}
            {"key":"gone","value":"1"}
            {"key":"z","value":{"n": 2}}
            {"key_hex":"ff","value_hex":"00fe"}
            {"key":"gone","deleted":true}
            {"key":"b","value":""}"#;
        here.write("in.jsonl", file);
        here.ok("import a in.jsonl --json").has(json!({"imported": 5, "deleted": 1}));
        let expected = [
            json!({"key": "b", "value": ""}),
            json!({"key": "z", "value": "{\"n\":2}"}),
            json!({"key_hex": "ff", "value_hex": "00fe"}),
        ];
        assert_eq!(here.ok("export a").lines(), expected);
        here.feed("import a -", "").exits(0).says("imported 0 records");
    }
}

#[test]
fn stray_spaces_and_bytes_are_kept_with_a_warning() {
    let here = Sandbox::new();
    here.ok("init a");
    here.feed("import a - --format lines --json", "clean\n").has(json!({"warnings": []}));
    here.feed("import a - --format lines", "in side\n\nafter \n\tbefore\n")
        .exits(0)
        .says("line 3, and 1 more: a key or value begins or ends with white space");
    assert_eq!(here.records("a"), ["\tbefore=", "after =", "clean=", "in side="]);
    here.feed("import a - --format ldb", b"k ==> caf\xe9\n")
        .says("line 1: a key or value is not UTF-8");
    assert_eq!(here.ok("get a k --raw").output.stdout, b"caf\xe9");
}

#[test]
fn a_bad_last_line_changes_nothing() {
    let here = Sandbox::new();
    here.ok("init a");
    here.ok("put a kept 1");
    // More than one batch, and more than the spool keeps in memory.
    let good = format!("{}\n", json!({"key": "k", "value": "v".repeat(2000)})).repeat(3000);
    let file = format!("{{\"key\":\"kept\",\"deleted\":true}}\n{good}{{\"key\":\"k\"");
    here.write("in.jsonl", &file);
    here.fails("import a in.jsonl", &["line 3002", "nothing was imported"]);
    here.feed("import a -", &file).fails(&["line 3002"]);
    assert_eq!(here.records("a"), ["kept=1"]);
    here.fails("import a missing.jsonl", &["cannot read missing.jsonl"]);
    here.fails("import a a", &["is a directory"]);
}

#[test]
fn an_export_reads_back_as_the_same_bytes_or_is_refused() {
    let here = Sandbox::new();
    here.ok("init a --mode content");
    let record = |byte: u8| json!({"key_hex": hex::encode([b'k', byte]), "value_hex": hex::encode([byte, b'\r'])});
    here.feed("import a -", (0..=255).map(|byte| record(byte).to_string()).collect::<String>())
        .exits(0);
    for (dir, format) in [("b", "jsonl"), ("c", "jsonl --hex"), ("d", "ldb --hex")] {
        here.ok(&format!("init {dir} --mode content"));
        let file = here.ok(&format!("export a --format {format}")).output.stdout;
        here.feed(&format!("import {dir} - --format {format}"), file).exits(0).says("256 records");
        here.ok(&format!("diff a {dir}"));
    }
    here.ok("put a a ''");
    for format in ["lines", "ldb"] {
        let refused = here.run(&format!("export a --format {format}")).fails(&[
            "cannot carry",
            r"k\u{0}",
            "jsonl",
        ]);
        assert_eq!(refused.text(), "", "a refusal comes before any output");
    }
}

#[test]
fn a_value_of_64_mib_is_imported_synced_and_exported() {
    let here = Sandbox::new();
    here.ok(&format!("init a --engine {OTHER_ENGINE}"));
    here.ok("init b");
    let file =
        format!("{{\"key\":\"big\",\"value\":\"{}\"}}\n", "0123456789abcdef".repeat(4 << 20));
    here.feed("import a -", &file).exits(0);
    here.ok("sync a 'exec:driftless serve b --stdio'");
    assert!(here.ok("export b").output.stdout == file.as_bytes());
}

#[test]
fn a_closed_pipe_ends_a_command_quietly_and_keeps_its_verdict() {
    let here = Sandbox::with_pair("versioned");
    here.load("a", numbered("key", 10_000));
    let commands = [
        ("export a", 0),
        ("diff a b --list", 1),
        ("completions bash", 0),
        ("--help", 0),
        ("sync a b --list", 0),
    ];
    for (line, code) in commands {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = here.command(line).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(code), Vec::new()), "{line}");
    }
    here.ok("diff a b");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_under_the_output_is_an_error() {
    let here = Sandbox::new();
    here.ok("init a");
    here.ok("put a k v");
    for command in ["export a", "get a k", "status a"] {
        here.shell(&format!("driftless {command} > /dev/full"))
            .fails(&["standard output", "No space"]);
    }
}
