//! The parsers and writers of `import` and `export`, without a process or a database.

#[path = "../../src/format/mod.rs"]
#[expect(dead_code, unused_imports, reason = "the binary uses the rest")]
mod format;
mod warnings;

use std::io::{self, Read};

use format::{Format, Limits, Reader, Record, Spelling, Writer};

const LIMITS: Limits = Limits { key_bytes: 100, value_bytes: 200_000 };
const FORMATS: [Format; 3] = [Format::Jsonl, Format::Lines, Format::Ldb];

fn read_as(input: impl Read, format: Format, spelling: Spelling) -> Result<Vec<Record>, String> {
    let mut reader = Reader::new(input, format, spelling, LIMITS);
    let records = std::iter::from_fn(|| reader.read().transpose());
    records.collect::<Result<_, _>>().map_err(|error| error.to_string())
}

fn read(input: impl AsRef<[u8]>, format: Format) -> Result<Vec<Record>, String> {
    read_as(input.as_ref(), format, Spelling::Plain)
}

fn put(key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Record {
    Record { key: key.as_ref().to_vec(), value: Some(value.as_ref().to_vec()) }
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_records() {
    let jsonl = "{\"key\":\"ada\",\"value\":\"1\"}\n{\"key\":\"Zoë 🦀\",\"value\":\"\"}\n";
    let samples = [
        (Format::Jsonl, jsonl, "1"),
        (Format::Lines, "ada\nZoë 🦀\n", ""),
        (Format::Ldb, "ada ==> 1\nZoë 🦀 ==> \nKeys in range: 2\n", "1"),
    ];
    for (format, text, first_value) in samples {
        let crlf = text.replace('\n', "\r\n");
        let saved = [
            text.into(),
            format!("\u{feff}{text}").into_bytes(),
            utf16(&crlf, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            crlf.trim_end().into(),
            crlf.into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.replacen('\n', "\r\n", 1).into_bytes(),
            text.replace('\n', "\n\n \t\n").into_bytes(),
            text.replace(" \n", "\n").trim_end().into(),
        ];
        for file in saved {
            let expected = vec![put("ada", first_value), put("Zoë 🦀", "")];
            assert_eq!(read(&file, format), Ok(expected), "{}", file.escape_ascii());
        }
    }
}

#[test]
fn joined_files_and_old_mac_line_ends_are_read() {
    assert_eq!(
        read("\u{feff}a\r\u{feff}b \r", Format::Lines),
        Ok(vec![put("a", ""), put("b ", "")])
    );
    let file = "\u{feff}{\"key\":\"a\",\"value\":\"1\"}\r";
    assert_eq!(read(file.repeat(2), Format::Jsonl), Ok(vec![put("a", "1"); 2]));
}

#[test]
fn a_utf16_character_may_straddle_two_reads() {
    for padding in ["", "x"] {
        let value = format!("{padding}{}", "🦀".repeat(40_000));
        let file = utf16(&format!("k ==> {value}\n"), u16::to_le_bytes);
        assert_eq!(read(file, Format::Ldb), Ok(vec![put("k", value)]));
    }
}

#[test]
fn an_array_of_records_is_read_and_other_values_keep_their_json_text() {
    let file = r#"[
      { "key": "a", "value": { "z": [1.50, 123456789012345678901234567890],
                               "s": "a \" b\\", "t": " " } },
      { "value": null, "key_hex": "0xFF00" },
      { "key": "gone", "deleted": true },
      { "key": "\u00e9", "value_hex": "", "deleted": false },
    ]"#;
    let expected = vec![
        put("a", r#"{"z":[1.50,123456789012345678901234567890],"s":"a \" b\\","t":" "}"#),
        put(b"\xff\0", "null"),
        Record { key: b"gone".to_vec(), value: None },
        put("é", ""),
    ];
    assert_eq!(read(file, Format::Jsonl), Ok(expected));
    assert_eq!(read("[]", Format::Jsonl), Ok(Vec::new()));
}

#[test]
fn a_fault_is_named_with_its_line() {
    let long_key = format!(r#"{{"key":"{}","value":""}}"#, "k".repeat(101));
    let faults: [(Format, &[u8], &str); 22] = [
        (Format::Jsonl, b"{\"key\":\"a\",\"value\":NaN}", "in double quotes"),
        (Format::Jsonl, b"hello", "--format lines"),
        (Format::Jsonl, b"{\"key\":\"a\",\"value\":\"1\"\n{}", "not valid JSON"),
        (Format::Jsonl, b"{\"key\":\"a\",\"value\":\"1", "cut short"),
        (Format::Jsonl, b"[{\"key\":\"a\",\"value\":1}", "cut short"),
        (Format::Jsonl, b"[{\"key\":\"a\",\"value\":1} {", "expected `,` or `]`"),
        (Format::Jsonl, b"{\"key\":\"a\"}", "exactly one of value"),
        (Format::Jsonl, b"{\"key\":\"a\",\"value\":1,\"deleted\":true}", "exactly one of value"),
        (Format::Jsonl, b"{\"key\":\"a\",\"key_hex\":\"61\",\"value\":1}", "exactly one of key"),
        (Format::Jsonl, b"{\"key\":\"a\",\"key\":\"b\",\"value\":1}", "duplicate field"),
        (Format::Jsonl, b"{\"key\":\"a\",\"delete\":true}", "unknown field `delete`"),
        (Format::Jsonl, b"{\"key\":7,\"value\":1}", "expected a string"),
        (Format::Jsonl, b"{\"key\":\"a\",\"value_hex\":\"abc\"}", "not hexadecimal"),
        (Format::Jsonl, b"{\"key\":\"a\",\"value\":\"caf\xe9\"}", "not UTF-8"),
        (Format::Jsonl, b"{\"key\":\"a\",\"value\":\"\\ud800\"}", "not valid JSON"),
        (Format::Jsonl, long_key.as_bytes(), "the key has 101 bytes, and the limit is 100"),
        (Format::Lines, b"caf\xe9", "not UTF-8"),
        (Format::Lines, b"a\0b\0", "UTF-16"),
        (Format::Ldb, b"a : b", "KEY ==> VALUE"),
        (Format::Ldb, b"a\xc2\xa0==>\xc2\xa0b\n", "plain space"),
        (Format::Ldb, b"0x61 ==> 0x62", "add --hex"),
        (Format::Ldb, b"Keys in range: 1", "counts 1 keys, and holds 0"),
    ];
    for (format, fault, cause) in faults {
        let error = read([b"\n\r\n", fault].concat(), format).unwrap_err();
        assert!(error.starts_with("line 3: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn damaged_utf16_and_utf32_are_refused() {
    for damage in [&b"\x00\xd8x\0"[..], b"\x00\xd8", b"x"] {
        let file = [&utf16("a\nb\n", u16::to_le_bytes), damage].concat();
        let error = read(file, Format::Lines).unwrap_err();
        assert!(error.starts_with("line 3: ") && error.contains("not valid UTF-16"), "{error}");
    }
    assert!(read(b"\xff\xfe\0\0a\0\0\0", Format::Lines).unwrap_err().contains("UTF-32"));
}

#[test]
fn an_endless_record_is_refused() {
    for format in FORMATS {
        let endless = br#"{"key":""#.chain(io::repeat(b'k'));
        let error = read_as(endless, format, Spelling::Plain).unwrap_err();
        assert!(error.starts_with("line 1: ") && error.contains("longer than"), "{error}");
    }
}

fn awkward_bytes(random: &mut fastrand::Rng) -> Vec<u8> {
    let pieces: [&[u8]; 22] = [
        b"a",
        b"ab",
        b"0x",
        b" ",
        b"\t",
        b"\n",
        b"\r",
        b"\0",
        b"\"",
        b"\\",
        b"{",
        b"}",
        b"[",
        b"==>",
        b" ==> ",
        b"\xff\xfe",
        b"\xfe\xff",
        b"\xef\xbb\xbf",
        b"\xc2\x9b",
        b"\xc3\xa9",
        b"Keys in range: ",
        br#"{"key":"k","value":1}"#,
    ];
    (0..random.usize(0..4)).flat_map(|_| pieces[random.usize(..pieces.len())]).copied().collect()
}

#[test]
fn what_is_written_reads_back_or_is_refused() {
    let mut random = fastrand::Rng::with_seed(1);
    for format in FORMATS {
        for spelling in [Spelling::Plain, Spelling::Hex] {
            let writer = Writer::new(format, spelling);
            let mut carried = 0;
            for _ in 0..10_000 {
                let (key, value) = (awkward_bytes(&mut random), awkward_bytes(&mut random));
                if writer.obstacle(&key, &value).is_some() {
                    assert!(!writer.carries_everything());
                    continue;
                }
                let mut file = Vec::new();
                writer.write(&mut file, &key, &value).unwrap();
                writer.finish(&mut file, 1).unwrap();
                assert_eq!(read_as(&file[..], format, spelling), Ok(vec![put(key, value)]));
                carried += 1;
            }
            assert!(carried > 500, "{format:?} carried only {carried} records");
        }
    }
}

#[test]
fn json_escapes_what_a_terminal_would_act_on() {
    let mut file = Vec::new();
    let writer = Writer::new(Format::Jsonl, Spelling::Plain);
    writer.write(&mut file, "é\x1b\x7f\u{9b}\u{202e}".as_bytes(), b"\xff").unwrap();
    let expected = "{\"key\":\"é\\u001b\\u007f\\u009b\\u202e\",\"value_hex\":\"ff\"}\n";
    assert_eq!(String::from_utf8(file).unwrap(), expected);
}
