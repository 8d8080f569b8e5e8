//! Dumps that are not what they should be, as `ldb` and a full disk leave them.

use serde_json::json;

use crate::support::{Run, Sandbox};

const PEOPLE: [&str; 3] = ["ada=1815", "alan=1912", "grace=1906"];

/// An empty replica `a`, and what `ldb dump` prints for [`PEOPLE`] with these flags.
fn dumped(flags: &str) -> (Sandbox, String) {
    let here = Sandbox::new();
    here.ok("init a");
    here.write("rows", PEOPLE.map(|record| record.replace('=', " ==> ") + "\n").concat());
    let script =
        format!("ldb --db=plain --create_if_missing load <rows >&2; ldb --db=plain dump {flags}");
    let dump = here.shell(&script).exits(0).text();
    (here, dump)
}

fn import(here: &Sandbox, flags: &str, dump: &str) -> Run {
    here.feed(&format!("import a - --format ldb {flags}"), dump)
}

#[test]
fn a_dump_that_is_cut_short_gets_a_warning_or_with_strict_an_error() {
    let (here, dump) = dumped("");
    let cuts = [dump.find("1906").unwrap() + 2, dump.find("grace").unwrap(), 0];
    for length in cuts {
        import(&here, "--strict", &dump[..length]).fails(&["nothing was imported", "cut short"]);
    }
    assert_eq!(here.records("a"), [""; 0]);
    for length in cuts {
        import(&here, "", &dump[..length]).exits(0).says("cut short");
    }
    import(&here, "--strict --json", &dump).exits(0).has(json!({"warnings": []}));
    assert_eq!(here.records("a"), PEOPLE);
}

#[test]
fn a_dump_whose_count_disagrees_is_refused() {
    let (here, dump) = dumped("");
    import(&here, "", &dump.replace("alan ==> 1912\n", "")).fails(&["counts 3 keys, and holds 2"]);
    assert_eq!(here.records("a"), [""; 0]);
}

#[test]
fn a_dump_with_mixed_line_ends_is_imported() {
    let (here, dump) = dumped("");
    import(&here, "", &dump.replacen('\n', "\r\n", 2)).exits(0);
    assert_eq!(here.records("a"), PEOPLE);
}

#[test]
fn a_dump_that_is_half_in_hexadecimal_gets_a_warning() {
    for flag in ["--key_hex", "--value_hex"] {
        let (here, dump) = dumped(flag);
        import(&here, "", &dump).exits(0).says("line 1, and 2 more").says("looks like hexadecimal");
    }
}

#[test]
fn import_hex_decodes_jsonl() {
    let here = Sandbox::new();
    here.ok("init a");
    here.feed("import a - --hex", r#"{"key":"616461","value":"31383135"}"#).exits(0);
    assert_eq!(here.records("a"), ["ada=1815"]);
}
