//! Any file to the parsers of `import`. An error names its line, and whatever `export` agrees to
//! write reads back as the same bytes.
#![no_main]

#[path = "../../../crates/driftless-cli/src/format/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the command line uses the rest")]
mod format;

use std::io::Read;

use driftless_fuzz::plant;
use driftless_fuzz::streams::Scripted;
use format::{Format, Limits, ReadError, Reader, Record, Spelling, Writer};

const LIMITS: Limits = Limits { key_bytes: 100, value_bytes: 300 };
const LAYOUTS: [(Format, Spelling); 6] = [
    (Format::Jsonl, Spelling::Plain),
    (Format::Lines, Spelling::Plain),
    (Format::Ldb, Spelling::Plain),
    (Format::Jsonl, Spelling::Hex),
    (Format::Lines, Spelling::Hex),
    (Format::Ldb, Spelling::Hex),
];

fn read(file: impl Read, (format, spelling): (Format, Spelling)) -> Result<Vec<Record>, ReadError> {
    let mut reader = Reader::new(file, format, spelling, LIMITS);
    std::iter::from_fn(|| reader.read().transpose()).collect()
}

/// The file, and those of the records that it can carry.
fn write(records: &[Record], (format, spelling): (Format, Spelling)) -> (Vec<u8>, Vec<Record>) {
    let (writer, mut file, mut carried) = (Writer::new(format, spelling), Vec::new(), Vec::new());
    for record in records {
        let Some(value) = &record.value else { continue };
        if writer.obstacle(&record.key, value).is_none() {
            writer.write(&mut file, &record.key, value).unwrap();
            carried.push(record.clone());
        }
    }
    writer.finish(&mut file, carried.len() as u64).unwrap();
    (file, carried)
}

fn put(key: &[u8], value: &[u8]) -> Record {
    Record { key: key.to_vec(), value: Some(value.to_vec()) }
}

fn seeds() -> Vec<Vec<u8>> {
    let records = [put(b"ada", b""), put("Zoë 🦀".as_bytes(), b"a \"b\"\n"), put(b"\xff\0", b"1")];
    let mut seeds =
        vec![b"\0[\n{\"key\":\"a\",\"value\":{\"b\":[1]}},\n{\"key\":1,\"value\":null}]".to_vec()];
    for (number, layout) in (0..).zip(LAYOUTS) {
        let file = write(&records, layout).0;
        let text = format!("\u{feff}{}", String::from_utf8_lossy(&file)).replace('\n', "\r\n");
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        seeds.extend([file, utf16, text.into_bytes()].map(|file| [vec![number], file].concat()));
    }
    seeds
}

libfuzzer_sys::fuzz_target!(init: plant(seeds()), |input: &[u8]| {
    let Some((&number, file)) = input.split_first() else { return };
    let layout = LAYOUTS[usize::from(number) % LAYOUTS.len()];
    let outcome = read(file, layout);
    assert_eq!(outcome.as_ref().ok(), read(Scripted::new(file, 1), layout).as_ref().ok());
    let mut records = outcome.unwrap_or_else(|error| {
        assert!(error.to_string().starts_with("line "));
        Vec::new()
    });
    let raw = &file[..file.len().min(LIMITS.key_bytes)];
    let (key, value) = raw.split_at(usize::from(number / 8).min(raw.len()));
    records.splice(..0, [put(key, value), put(raw, b"")]);
    for layout in LAYOUTS {
        let (file, carried) = write(&records, layout);
        assert_eq!(read(&file[..], layout).unwrap(), carried, "as {layout:?}");
    }
});
