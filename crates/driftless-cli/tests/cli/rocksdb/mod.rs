//! RocksDB databases that rocksdict, `db_bench` and `ldb` wrote. `scripts/test` installs all three.

mod damage;
mod drawn;
mod logs;
mod meaning;
mod ordinary;
pub(crate) mod owners;
mod upkeep;
