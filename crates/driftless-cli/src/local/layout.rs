//! The flags that `import` and `export` share.

use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};

use crate::format::{Format, Spelling};
use crate::scope;

#[derive(Args, Debug, Serialize, Deserialize)]
pub(super) struct Layout {
    /// The file's format
    #[arg(long, default_value = "jsonl")]
    pub(super) format: Format,
    /// Keys and values are in hexadecimal
    #[arg(long)]
    hex: bool,
    #[command(flatten)]
    pub(super) collection: scope::One,
}

impl Layout {
    pub(super) fn spelling(&self) -> Spelling {
        Spelling::hex_if(self.hex)
    }
}

impl ValueEnum for Format {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Jsonl, Self::Lines, Self::Ldb]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, help) = match self {
            Self::Jsonl => ("jsonl", r#"{"key":"k","value":"v"} on each line; carries any bytes"#),
            Self::Lines => ("lines", "A key on each line, with an empty value"),
            Self::Ldb => ("ldb", "KEY ==> VALUE, as in RocksDB's `ldb dump` and `ldb load`"),
        };
        Some(PossibleValue::new(name).help(help))
    }
}
