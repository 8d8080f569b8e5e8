//! Collections that cover only part of their spaces, beside rows that belong to one replica alone.

use driftless::{KeyScope, Settings};
use driftless_tests::Row;

use crate::history::{Act, At, Table};
use crate::model::Checked;
use crate::world::World;

/// It lies between the keys that steps name.
const OWN_PREFIX: &str = "n";

impl World {
    pub(crate) fn space(&self, table: Table) -> &'static str {
        if self.setup.is_scoped && table == Table::Users { "main" } else { table.name() }
    }

    /// The settings of a collection that is about to be created. Its space gets the replica's own row.
    pub(crate) fn prepare(&self, at: At, table: Table) -> Settings {
        let settings = Settings::new(self.setup.mode);
        if !self.setup.is_scoped {
            return settings;
        }
        let (key, space) = (format!("{OWN_PREFIX}ode {}", at.0), self.space(table));
        self.node(at).disk().tamper(space, key.as_bytes(), Some(b"mine"));
        settings.space(space).keys(KeyScope::all().exclude_prefix(OWN_PREFIX))
    }

    /// No sync creates such a collection, so the application does.
    pub(crate) fn create_scoped(&mut self, at: At) -> Checked {
        for table in Table::ALL {
            if self.setup.is_scoped && !self.model.holding(at, table).exists() {
                self.act(at, table, Act::Create)?;
            }
        }
        Ok(())
    }

    /// The rows that no collection covers, which nothing in driftless may change.
    pub(crate) fn own_rows(&self, at: At) -> Vec<Row> {
        let tables = Table::ALL.into_iter().filter(|_| self.setup.is_scoped);
        let rows = tables.flat_map(|table| self.node(at).stored(self.space(table)));
        rows.filter(|(key, _)| key.starts_with(OWN_PREFIX.as_bytes())).collect()
    }
}
