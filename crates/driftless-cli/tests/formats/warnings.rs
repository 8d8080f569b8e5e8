//! A file that is cut short, miscounted or in hexadecimal never passes for a sound one.

use crate::format::{Format, Reader, Record, Spelling};
use crate::{LIMITS, put, read, read_as};

const DUMP: &str = "ada ==> 1815\nalan ==> 1912\ngrace ==> 1906\nKeys in range: 3\n";

fn people() -> Vec<Record> {
    vec![put("ada", "1815"), put("alan", "1912"), put("grace", "1906")]
}

/// The warnings about a file, in one text, or its error.
fn warnings_as(file: &str, format: Format, spelling: Spelling) -> Result<String, String> {
    let mut reader = Reader::new(file.as_bytes(), format, spelling, LIMITS);
    while reader.read().map_err(|error| error.to_string())?.is_some() {}
    Ok(reader.warnings().join("\n"))
}

fn warnings(file: &str, format: Format) -> String {
    warnings_as(file, format, Spelling::Plain).unwrap()
}

#[test]
fn a_dump_that_is_cut_anywhere_is_refused_or_gets_a_warning() {
    let long: String = (0..12).map(|key| format!("0x{key:02X} ==> 0x3132\n")).collect();
    let long = long + "Keys in range: 12\n";
    for (dump, spelling) in [(DUMP, Spelling::Plain), (&long, Spelling::Hex)] {
        let whole = dump.trim_end().len();
        for length in 0..whole {
            if let Ok(said) = warnings_as(&dump[..length], Format::Ldb, spelling) {
                assert!(said.contains("cut short"), "{:?}: {said}", &dump[..length]);
            }
        }
        assert_eq!(warnings_as(&dump[..whole], Format::Ldb, spelling), Ok(String::new()));
    }
}

#[test]
fn a_list_or_a_record_that_is_cut_inside_a_line_is_noticed() {
    assert!(warnings("ada\nal", Format::Lines).starts_with("line 2: the last record has no line"));
    let record = r#"{"key":"ada","value":1815}"#;
    for length in 1..record.len() {
        assert!(read(&record[..length], Format::Jsonl).unwrap_err().contains("cut short"));
    }
}

#[test]
fn a_dump_whose_count_disagrees_is_refused() {
    let error = read(DUMP.replace("alan ==> 1912\n", ""), Format::Ldb).unwrap_err();
    assert!(error.starts_with("line 3: the dump counts 3 keys, and holds 2"), "{error}");
    // This is how a value with a line break and an arrow in it is dumped.
    let error = read(DUMP.replace("1912", "19\n ==> 12"), Format::Ldb).unwrap_err();
    assert!(error.contains("holds 4") && error.contains("--hex"), "{error}");
}

#[test]
fn joined_dumps_are_counted_one_by_one() {
    let joined = format!("\u{feff}{DUMP}").repeat(2);
    assert_eq!(read(&joined, Format::Ldb), Ok([people(), people()].concat()));
    assert_eq!(warnings(&joined, Format::Ldb), "");
    assert!(warnings(&format!("{DUMP}more ==> 1\n"), Format::Ldb).starts_with("line 5: the file"));
}

#[test]
fn line_ends_that_may_be_data_are_left_out_with_a_warning() {
    for (value, warning) in [
        ("1912\r", "line 2: it ends in another way"),
        ("1912\n", "line 3: the dump has a blank line"),
    ] {
        let dump = DUMP.replace("1912", value);
        assert_eq!(read(&dump, Format::Ldb), Ok(people()));
        assert!(warnings(&dump, Format::Ldb).starts_with(warning), "{value:?}");
    }
    assert_eq!(warnings(&DUMP.replace('\n', "\r\n"), Format::Ldb), "");
    assert!(read(DUMP.replace("1912", "19\r12"), Format::Ldb).unwrap_err().contains("--hex"));
}

#[test]
fn hexadecimal_that_is_kept_as_text_gets_a_warning() {
    let files = [
        (Format::Ldb, "0x616461 ==> 1815\nKeys in range: 1\n"),
        (Format::Ldb, "ada ==> 0x31383135\nKeys in range: 1\n"),
        (Format::Ldb, "a ==> 1\n0x61 ==> 0x31\nKeys in range: 2\n"),
        (Format::Lines, "0x616461\n"),
        (Format::Lines, "616461\n6772616365\n"),
        (Format::Lines, "00ff\n0102ab\n"),
    ];
    for (format, file) in files {
        assert!(warnings(file, format).contains("looks like hexadecimal"), "{file}");
    }
    for ordinary in ["1815\n1912\n", "100001\n100002\n", "facade\nwall\n", "de\nbe\n", "0xygen\n"] {
        assert_eq!(warnings(ordinary, Format::Lines), "");
    }
}

#[test]
fn text_that_is_decoded_beside_hexadecimal_gets_a_warning() {
    let said = warnings_as("0x616461 ==> 1815\nKeys in range: 1\n", Format::Ldb, Spelling::Hex);
    assert!(said.unwrap().contains("--key_hex"));
}

#[test]
fn hex_applies_to_the_key_and_value_of_jsonl() {
    let read = |file: &str| read_as(file.as_bytes(), Format::Jsonl, Spelling::Hex);
    let file = r#"{"key":"616461","value":"0x31383135"} {"key_hex":"ff","value_hex":"3030"}"#;
    assert_eq!(read(file), Ok(vec![put("ada", "1815"), put(b"\xff", "00")]));
    assert!(read(r#"{"key":"ada","value":"1815"}"#).unwrap_err().contains("leave out --hex"));
}
