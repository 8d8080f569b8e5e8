//! redb as a driftless backend: a space is a table, and a write is a transaction.

use std::path::Path;

use driftless::backend::{Backend, BackendError, KeyRange, Op, Visitor};
use redb::{
    Database, Durability, ReadableDatabase, ReadableTable, TableDefinition, TableHandle,
    WriteTransaction,
};

type Result<T> = std::result::Result<T, BackendError>;

pub(crate) struct RedbBackend(Database);

fn table(name: &str) -> TableDefinition<'_, &'static [u8], &'static [u8]> {
    TableDefinition::new(name)
}

impl RedbBackend {
    pub(crate) fn open(directory: &Path) -> Result<Self> {
        std::fs::create_dir_all(directory)?;
        Ok(Self(Database::create(directory.join("data.redb"))?))
    }

    /// Commits without waiting for the disk. A crash then goes back to the last flush, which
    /// keeps a prefix of the writes, as driftless needs.
    fn commit(&self, change: impl FnOnce(&WriteTransaction) -> Result<()>) -> Result<()> {
        let mut transaction = self.0.begin_write()?;
        transaction.set_durability(Durability::None)?;
        change(&transaction)?;
        Ok(transaction.commit()?)
    }
}

impl Backend for RedbBackend {
    /// The table's name.
    type Space = String;

    fn engine(&self) -> &'static str {
        "redb"
    }

    fn spaces(&self) -> Result<Vec<String>> {
        Ok(self.0.begin_read()?.list_tables()?.map(|table| table.name().to_owned()).collect())
    }

    fn open_space(&self, name: &str) -> Result<String> {
        self.commit(|transaction| Ok(transaction.open_table(table(name)).map(drop)?))?;
        Ok(name.to_owned())
    }

    fn drop_space(&self, name: &str) -> Result<()> {
        self.commit(|transaction| Ok(transaction.delete_table(table(name)).map(drop)?))
    }

    fn get(&self, space: &String, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let rows = self.0.begin_read()?.open_table(table(space))?;
        Ok(rows.get(key)?.map(|value| value.value().to_vec()))
    }

    fn scan(&self, space: &String, range: KeyRange<'_>, visit: &mut Visitor<'_>) -> Result<()> {
        let rows = self.0.begin_read()?.open_table(table(space))?;
        for row in rows.range(range.start..)? {
            let (key, value) = row?;
            let past_the_end = range.end.is_some_and(|end| key.value() >= end);
            if past_the_end || visit(key.value(), value.value()).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn write(&self, ops: &[Op<'_, String>]) -> Result<()> {
        self.commit(|transaction| {
            for op in ops {
                let (Op::Put { space, .. } | Op::Delete { space, .. }) = op;
                let mut rows = transaction.open_table(table(space))?;
                match *op {
                    Op::Put { key, value, .. } => rows.insert(key, value)?,
                    Op::Delete { key, .. } => rows.remove(key)?,
                };
            }
            Ok(())
        })
    }

    fn flush(&self) -> Result<()> {
        // A durable commit takes every earlier one with it.
        Ok(self.0.begin_write()?.commit()?)
    }
}
